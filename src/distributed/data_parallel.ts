// Data-parallel training: the same model on every rank, a share of the data each, and averaged gradients.
import { ARRAY_OF, type TypedArray, widthOf } from "../backend/dtype.ts";
import { numObs } from "../data/observations.ts";
import { type ViewOf, viewOf } from "../data/views.ts";
import { fail } from "../errors.ts";
import { archiveIn } from "../io/archive.ts";
import { choosing, decodeInto, toSafetensors } from "../io/checkpoint.ts";
import { AllReduceRule, type SlotGradients } from "../optim/all_reduce.ts";
import { checkRule, type Rule } from "../optim/rule.ts";
import { fromValues, tensor, zeros } from "../tensor/create.ts";
import { converted } from "../tensor/elementwise/formula.ts";
import { scope } from "../tensor/handle.ts";
import { concat } from "../tensor/ops/slicing.ts";
import type { Tensor } from "../tensor/tensor.ts";
import { checkMpi, type Mpi } from "./mpi.ts";

/**
 * Makes a model, an optimiser state or any other tree on every rank the same as on `root` (default 0), in place and
 * on any device, and returns it. What travels is what `save` would write.
 */
export async function synchronise<Tree>(mpi: Mpi, tree: Tree, options: { root?: number } = {}): Promise<Tree> {
  const root = checkMpi("synchronise", mpi).rootFrom("synchronise", options);
  const own = mpi.rank === root ? await toSafetensors(tree) : undefined;
  const library = mpi.meet("synchronise", [root]);
  const length = Float64Array.of(own?.length ?? 0);
  library.broadcast(length, "float64", root);
  const bytes = own ?? new Uint8Array(length[0]);
  const piece = 2 ** 30;
  for (let done = 0; done < bytes.length; done += piece) {
    library.broadcast(bytes.subarray(done, done + piece), "uint8", root);
  }
  if (!own) decodeInto("synchronise", archiveIn("synchronise", bytes, true, choosing("synchronise")), tree, false);
  return tree;
}

/**
 * This rank's share of a data set, in the same form: a run of ⌈n / size⌉ observations. The last shares wrap round to
 * the start, so that every rank takes the same number of steps.
 */
export function distributedData<const Data>(mpi: Mpi, data: Data): ViewOf<Data> {
  const { rank, size } = checkMpi("distributedData", mpi);
  const count = numObs(data);
  const length = Math.ceil(count / size);
  return viewOf(data, Int32Array.from({ length }, (_, i) => (rank * length + i) % count));
}

let staging = new ArrayBuffer(0);

/** The values of `x`, in memory that is used again at every step: fresh pages cost more than the exchange itself. */
function staged(x: Tensor): TypedArray {
  const bytes = x.size * widthOf(x.dtype);
  if (staging.byteLength < bytes) staging = new ArrayBuffer(bytes);
  return x.backend.readNow(x.view, new ARRAY_OF[x.dtype](staging, 0, x.size));
}

/**
 * Averages a step's gradients over all ranks, in one all-reduce, and then applies `rule`. `train` and `trainStep`
 * report the mean loss, and only rank 0 shows progress. A loss or gradient that is not finite throws on every rank.
 *
 * ```ts
 * const mpi = await initialiseMpi();
 * const model = await synchronise(mpi, new Dense(3, 1));
 * const data = new DataLoader(distributedData(mpi, [randn([64, 3]), randn([64, 1])]), { batchSize: 8 });
 * await train((m, x, y) => mse(m(x), y), model, data, setup(new DistributedOptimiser(mpi, new Adam()), model));
 * ```
 */
export class DistributedOptimiser<State = unknown> extends AllReduceRule<State> {
  /** The job. */
  readonly mpi: Mpi;
  /** The rule that gets the averaged gradients. */
  readonly rule: Rule<State>;

  /** Put it outermost: inside an `OptimiserChain` it exchanges one tensor at a time. */
  constructor(mpi: Mpi, rule: Rule<State>) {
    super();
    this.mpi = checkMpi("DistributedOptimiser", mpi);
    this.rule = checkRule("DistributedOptimiser", rule) as Rule<State>;
  }

  /** @internal */
  get leads(): boolean {
    return this.mpi.rank === 0;
  }

  /** @internal */
  average(values: SlotGradients, like: readonly Tensor[]): SlotGradients {
    if (values.some((value) => value && value.device.kind !== "cpu")) {
      fail(
        "DistributedOptimiser",
        "gradients on a GPU must be awaited on their way to the host, so use await train(…)",
      );
    }
    return scope(() => {
      // A rank's batch may not reach every parameter, so a count of those that did travels at the end.
      const parts = values.map((value, i) => value?.reshape([-1]) ?? zeros([like[i].size]));
      const packed = concat([...parts, tensor(values.map((value) => value ? 1 : 0))]);
      const sums = staged(packed);
      this.mpi.meet("DistributedOptimiser", [sums.byteLength, ...like.map(({ size }) => size)]).allReduce(
        sums,
        packed.dtype,
        "sum",
      );
      const counts = sums.slice(sums.length - values.length);
      const means = fromValues(sums, packed.shape, packed.dtype, true).div(this.mpi.size);
      if (!Number.isFinite(means.mul(0).sum().item())) {
        fail(
          "DistributedOptimiser",
          "the loss or a gradient is not finite on some rank. Look for NaN in the data, or lower the learning rate",
        );
      }
      let offset = 0;
      return like.map(({ size, shape, dtype }, i) => {
        const mean = means.slice([offset, offset += size]).reshape(shape);
        return counts[i] > 0 ? converted(mean, dtype) : null;
      });
    });
  }
}
