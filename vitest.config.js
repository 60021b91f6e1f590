import { defineConfig } from 'vitest/config';

// Together they take longer than CI has room for. CONTRIBUTING.md says when to run them.
const LONG = [
  'test/interop/{emr-replay,native-runtime,other-models,schemas,spark-cluster}.test.ts',
  'test/slow/{batch-faults,reruns}.test.ts',
];
// It fits a timeout to the server's speed, which other tests would change in mid-run.
const ALONE = ['test/interop/llama-cpp.test.ts'];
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
      { test: { name: 'slow', include: ['test/slow/**/*.test.ts'], exclude: LONG, ...PATIENT } },
      // These start programs that others wrote, which now and then fail to start or stall on a busy machine.
      {
        test: {
          name: 'interop',
          include: ['test/interop/*.test.ts'],
          exclude: [...LONG, ...ALONE],
          ...PATIENT,
          retry: 1,
        },
      },
      { test: { name: 'alone', include: ALONE, ...PATIENT, retry: 1, sequence: { groupOrder: 1 } } },
      { test: { name: 'long', include: LONG, ...PATIENT } },
    ],
  },
});
