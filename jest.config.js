// Suites that are slow, or need more than Node, a C compiler and make. Each has its own npm script.
const SEPARATE_SUITES = [
  'slow',
  'soak',
  'cluster',
  'upgrade',
  'nvidia',
  'frameworks',
  'native-extra',
  'browser',
  'packaging',
  'kueue',
];

const common = {
  testEnvironment: 'node',
  extensionsToTreatAsEsm: ['.ts'],
  moduleNameMapper: { '^(\\.{1,2}/.*)\\.js$': '$1' },
  transform: { '\\.ts$': '<rootDir>/test/support/strip-types.js' },
};

export default {
  testTimeout: 60_000,
  // Most tests wait for child processes, so a worker on every core pays.
  maxWorkers: '100%',
  projects: [
    {
      ...common,
      displayName: 'main',
      roots: ['<rootDir>/test'],
      testPathIgnorePatterns: SEPARATE_SUITES.map((suite) => `<rootDir>/test/${suite}/`),
    },
    ...SEPARATE_SUITES.map((suite) => ({
      ...common,
      displayName: suite,
      roots: ['<rootDir>/test'],
      testMatch: [`<rootDir>/test/${suite}/**/*.test.ts`],
    })),
  ],
};
