// A data set that draws as it opens, and before and after a wait in each `get`.
import { rand, seed } from "../../mod.ts";

export default function (ownSeed?: number) {
  if (ownSeed) seed(ownSeed);
  const opening = rand([]).item();
  return {
    length: 6,
    async get() {
      const first = rand([]).item();
      await new Promise((resolve) => setTimeout(resolve, 5 * Math.random()));
      return { opening, draws: [first, rand([]).item()] };
    },
  };
}
