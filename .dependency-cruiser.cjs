// A folder of src/ imports only from the rows below its own, types included.
const LAYERS = [
  ['cli'],
  ['monitor'],
  ['jobs'],
  ['apply'],
  ['backup'],
  ['compare', 'checkpoint'],
  ['plan'],
  ['log'],
  ['encryption'],
  ['seaweed'],
  ['support'],
];

const anyOf = (folders) => `^src/(${folders.join('|')})/`;

module.exports = {
  forbidden: [
    ...LAYERS.flatMap((row, index) =>
      row.map((folder) => ({
        name: `${folder}-imports-only-lower-layers`,
        severity: 'error',
        from: { path: anyOf([folder]) },
        to: { path: '^src/', pathNot: anyOf([folder, ...LAYERS.slice(index + 1).flat()]) },
      })),
    ),
    { name: 'every-file-is-in-a-layer', severity: 'error', from: { pathNot: anyOf(LAYERS.flat()) }, to: {} },
    { name: 'no-cycles', severity: 'error', from: {}, to: { circular: true } },
    { name: 'every-import-resolves', severity: 'error', from: {}, to: { couldNotResolve: true } },
  ],
  options: {
    doNotFollow: { path: 'node_modules' },
    tsPreCompilationDeps: true,
    enhancedResolveOptions: { exportsFields: ['exports'], conditionNames: ['import', 'require', 'node', 'default'] },
  },
};
