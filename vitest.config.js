import { defineConfig } from 'vitest/config';

const PATIENT = { testTimeout: 900_000, hookTimeout: 900_000 };

export default defineConfig({
  test: {
    // Most tests wait on a child process or a timer, so more files can run at once than there are cores.
    maxWorkers: 3,
    projects: [
      {
        test: {
          name: 'main',
          include: ['test/**/*.test.ts'],
          exclude: ['test/{interop,slow}/**'],
          testTimeout: 120_000,
        },
      },
      { test: { name: 'slow', include: ['test/slow/**/*.test.ts'], ...PATIENT } },
      // These start programs that others wrote, which now and then fail to start or stall on a busy machine.
      { test: { name: 'interop', include: ['test/interop/**/*.test.ts'], ...PATIENT, retry: 1 } },
    ],
  },
});
