// The pairs that may be refused: a block, a pattern for the wrappers, ways or device that it meets, and what the message
// must name. A program with such a pair is either right or refused so, and a row that refuses nothing is an error.

/** Where all observations share one model. */
const SHARED = /^vmap of (a batch|gradient)/;

export const refused = [
  { block: "BatchNorm", meets: SHARED, names: [/BatchNorm/, /vmap/] },
  { block: "state that is reset by assign", meets: SHARED, names: [/assign/, /vmap/] },
  { block: "Recur", meets: SHARED, names: [/Recur/, /vmap/] },
  { block: "held KvCache", meets: SHARED, names: [/KvCache/, /vmap/] },
  { block: "rule that reads values", meets: /^vmap/, names: [/customGradient|read/, /vmap/] },
  { block: "rule that reads values", meets: /^jvp/, names: [/customGradient/, /jvp/] },
  { block: "rule that reads values", meets: /^second order/, names: [/customGradient/, /second|higher|twice/] },
  { block: "rule that reads values", meets: /^GPU/, names: [/read/, /GPU/] },
];
