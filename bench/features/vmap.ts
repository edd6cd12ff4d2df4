// A gradient for each observation, by `vmap` and by a loop.
import * as fx from "../../mod.ts";
import { timesAsLong } from "../timing/measure.ts";
import { denseLayers } from "../workloads/small.ts";

fx.configure({ threads: fx.info().threads });
const model = new fx.Chain(...denseLayers([4, 16, 3]));
const [xs, ys] = [fx.randn([128, 4]), fx.randInt(0, 3, [128])];
const gradientOf = (x: fx.Tensor, y: fx.Tensor) => fx.gradient((m) => fx.logitCrossEntropy(m(x), y), model)[0];
const looped = () => fx.scope(() => void fx.unstack(xs).map((x, i) => gradientOf(x, ys.slice(i))));
const mapped = () => fx.scope(() => void fx.vmap(gradientOf)(xs, ys));
console.log(`A loop over 128 gradients of tiny takes ${await timesAsLong(looped, mapped)} times as long as vmap`);
