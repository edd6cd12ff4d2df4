// Two single-threaded ranks against one, on Fashion-MNIST. Each rank keeps the batch size, as is usual.
import { LAUNCHERS } from "../tools/mpi.ts";
import { answerOf, RUNTIMES } from "./contenders.ts";

for (const [runtime, command] of Object.entries(RUNTIMES)) {
  for (const model of ["mlp", "cnn"]) {
    const [one, two] = [1, 2].map((ranks) =>
      answerOf<{ seconds: number[] }>([...LAUNCHERS[0].command(ranks), ...command, "../fashion.ts", model, "3"], 1)
        .seconds.reduce((a, b) => a + b)
    );
    console.log(
      `${runtime}, three epochs of ${model}: ${one.toFixed(1)} s on one rank, ${two.toFixed(1)} s on two, ${
        (one / two).toFixed(2)
      }×`,
    );
  }
}
