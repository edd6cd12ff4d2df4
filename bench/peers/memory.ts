// Prints the peak memory of the whole process, in MB, after one piece of work: `memory.ts <name>`.

import process from "node:process";
import * as fx from "../../mod.ts";
import { peakMegabytes } from "../timing/measure.ts";

const convolution = () => new fx.CrossCor([3, 3], 16, 16, fx.relu, { pad: 1 });

class Residual extends fx.Layer {
  body = convolution();
  forward(x) {
    return this.body(x).add(x);
  }
}

const through40 = (make) => () => new fx.Chain(...Array.from({ length: 40 }, make))(fx.randn([4, 16, 256, 256]));

const work = {
  attention() {
    const attend = (q, k, v) => fx.dotProductAttention(q, k, v, { nHeads: 8, causal: true })[0].sum();
    fx.gradient(attend, ...[0, 1, 2].map(() => fx.randn([1, 8192, 512])));
  },
  layers: through40(convolution),
  blocks: through40(() => new Residual()),
};

work[process.argv[2]]();
console.log(peakMegabytes());
process.exit(0);
