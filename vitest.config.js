import { defineConfig } from 'vitest/config';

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
      {
        test: {
          name: 'interop',
          include: ['test/{interop,slow}/**/*.test.ts'],
          testTimeout: 900_000,
          hookTimeout: 900_000,
        },
      },
    ],
  },
});
