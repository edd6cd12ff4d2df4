// Two single-threaded ranks against one, on Fashion-MNIST. Each rank keeps the batch size, as is usual.
import { LAUNCHERS } from "../../tools/mpi.ts";
import { answerOf, each } from "../timing/contenders.ts";
import { markdown, ratio, show } from "../reports/format.ts";
import { bestOf } from "../timing/turns.ts";

const rows = ["mlp", "cnn"].map((model) => {
  // The second epoch, as the first includes the loading, which every rank does in full.
  const epochOn = (ranks: number) =>
    each((runtime) => () =>
      answerOf<{ seconds: number[] }>([
        ...LAUNCHERS[0].command(ranks),
        ...runtime,
        "../workloads/fashion.ts",
        model,
        "2",
      ], 1)
        .seconds[1]
    );
  const [one, two] = bestOf([epochOn(1), epochOn(2)], 3);
  return [model, show(one), show(two), ratio(one.map((seconds, i) => seconds / two[i]))];
});
console.log(markdown({ head: ["Seconds an epoch", "One rank", "Two ranks", "Speed"], rows }));
