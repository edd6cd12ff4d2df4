// Padding modes, pooling that rounds up, and resizing.
import * as fx from "../../mod.ts";
import { row, within } from "../support/inputs.ts";

const small = (shape) => within(-0.6, 0.6, shape);

export const images = [
  ...Object.entries({ reflect: "reflect", edge: "replicate", circular: "circular" }).map(([padMode, name]) =>
    row(
      `CrossCor ${padMode}`,
      (x, w) => new fx.CrossCor(w, false, { pad: [1, 2], padMode, stride: 2 })(x),
      `F.conv2d(F.pad(a, [2, 2, 1, 1], "${name}"), b, stride=2)`,
      [[2, 2, 4, 5], small([3, 2, 3, 3])],
    )
  ),
  ...[[3, 2, 0], [3, 2, 1], [2, 3, 1]].flatMap(([size, stride, pad]) =>
    Object.entries({ MaxPool: "max", MeanPool: "avg" }).map(([kind, name]) =>
      row(
        `${kind} ceil ${[size, stride, pad]}`,
        (x) => new fx[kind]([size, size], { stride, pad, ceil: true })(x),
        `F.${name}_pool2d(a, ${size}, ${stride}, ${pad}, ceil_mode=True)`,
        [[1, 2, 6, 5]],
      )
    )
  ),
  row("resize nearest", (x) => fx.resize(x, [7, 3], { mode: "nearest" }), "F.interpolate(a, [7, 3])", [[1, 2, 4, 5]]),
  ...["bilinear", "bicubic"].flatMap((mode) =>
    [false, true].map((alignCorners) =>
      row(
        `resize ${mode} ${alignCorners}`,
        (x) => fx.resize(x, [7, 3], { mode, alignCorners }),
        `F.interpolate(a, [7, 3], mode="${mode}", align_corners=${alignCorners ? "True" : "False"})`,
        [[1, 2, 4, 5]],
      )
    )
  ),
  row("PReLU", (x, weight) => Object.assign(new fx.PReLU(3), { weight })(x), "F.prelu(a, b)", [[2, 3, 4], [3]]),
];
