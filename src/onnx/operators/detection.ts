// Choosing among a detector's boxes. How many are kept depends on their values, so this runs on the host.

import { fail, showList } from "../../errors.ts";
import { fromValues } from "../../tensor/create.ts";
import { sameShape } from "../../tensor/shape.ts";
import type { Operators } from "../call.ts";

/** Where a box starts and ends, along each of its two axes. */
type Box = readonly (readonly [number, number])[];

function boxOf(numbers: readonly number[], isCentred: boolean): Box {
  return [0, 1].map((axis) => {
    const [a, b] = [numbers[axis], numbers[axis + 2]];
    return isCentred ? [a - b / 2, a + b / 2] : [Math.min(a, b), Math.max(a, b)];
  });
}

const areaOf = ([[top, bottom], [left, right]]: Box) => Math.max(0, bottom - top) * Math.max(0, right - left);

/** Intersection over union, in the precision of the threshold that it is compared with. */
function overlap(a: Box, b: Box): number {
  const shared = areaOf(a.map(([start, end], axis) => [Math.max(start, b[axis][0]), Math.min(end, b[axis][1])]));
  return Math.fround(shared / (areaOf(a) + areaOf(b) - shared));
}

export const detectionOperators: Operators = {
  NonMaxSuppression(node, { shape: boxShape }, { shape }) {
    const isCentred = node.attributes({ center_point_box: 0 }).center_point_box === 1;
    const [images, classes, count] = shape;
    if (shape.length !== 3 || !sameShape(boxShape, [images, count, 4])) {
      fail("its inputs", `expected [N, boxes, 4] and [N, classes, boxes], got ${[boxShape, shape].map(showList)}`);
    }
    const [numbers, scores] = [node.list(0)!, node.list(1)!];
    const [limit = 0, mostOverlap = 0, leastScore = -Infinity] = [2, 3, 4].map((position) => node.number(position));
    const chosen: number[] = [];
    for (let row = 0; row < images * classes; row++) {
      const image = Math.floor(row / classes);
      const own = scores.slice(row * count, (row + 1) * count);
      const kept: Box[] = [];
      for (const i of [...own.keys()].filter((i) => own[i] > leastScore).sort((i, j) => own[j] - own[i])) {
        if (kept.length >= limit) break;
        const start = 4 * (image * count + i);
        const box = boxOf(numbers.slice(start, start + 4), isCentred);
        if (kept.some((better) => overlap(better, box) > mostOverlap)) continue;
        kept.push(box);
        chosen.push(image, row % classes, i);
      }
    }
    return fromValues(Int32Array.from(chosen), [chosen.length / 3, 3], "int32");
  },
};
