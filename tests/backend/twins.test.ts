// Each fused kernel against its composed twin, at sizes that cross its chunks, slices and tiles.
import { test } from "node:test";
import { assertClose } from "../support/close.ts";
import { SLOW } from "../support/processes.ts";
import { checkTwins, twinCases } from "../tables/twins.ts";
import * as fx from "../../mod.ts";

for (const row of twinCases) test(`${row[0]} agrees with its twin`, SLOW, () => checkTwins(row));

test("the fused kernels give the same bits on one and two threads", SLOW, () => {
  const { threads } = fx.info();
  for (const [name, make, shape] of twinCases) {
    const layer = make();
    const x = fx.randn(shape);
    const [alone, shared] = [1, 2].map((threads) => {
      fx.configure({ threads });
      return fx.destructure(fx.gradient((layer, x) => layer(x).sin().sum(), layer, x))[0];
    });
    assertClose(shared, alone, 0, 0, name);
  }
  fx.configure({ threads });
});
