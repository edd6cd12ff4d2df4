// Strings of four handwritten digits, as the images that PaddleOCR takes.
import * as fx from "../mod.ts";

const LENGTH = 4;

const { digit, ...pixels } = await fx.readCsv(new URL("data/digits.csv", import.meta.url));
const digits = { ink: fx.features(pixels).div(16), digit: digit as fx.Tensor };
const [seen, heldOut] = fx.splitObs(digits, { at: 0.8, shuffle: true, rng: new fx.Rng(1) });

/** Images `[count, 3, 48, 160]`, dark on light in −1 to 1, and their texts. No digit is in both parts. */
export function digitStrings(part: "seen" | "held out", count: number): [images: fx.Tensor, texts: string[]] {
  const { ink, digit } = part === "seen" ? seen : heldOut;
  return fx.scope(() => {
    const chosen = fx.randInt(0, digit.size, [count, LENGTH]);
    const strips = ink.take(chosen).reshape([count, LENGTH, 8, 8]).swapAxes(1, 2).reshape([count, 1, 8, -1]);
    const images = fx.resize(strips, [48, 160]).mul(-2).add(1).broadcastTo([count, 3, 48, 160]);
    return [images, (digit.take(chosen).toArray() as number[][]).map((row) => row.join(""))];
  });
}
