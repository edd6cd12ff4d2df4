// Convolution and its transpose: the device's kernels, and twins that gather patches and multiply.
import { runFused } from "../../autodiff/twin.ts";
import type { Epilogue } from "../../backend/contract.ts";
import { convolution } from "../../backend/cpu/launchers/convolution/methods.ts";
import { offerOnCpu } from "../../backend/cpu/optional.ts";
import { type Extent, type Geometry, volume } from "../../backend/fused.ts";
import { type Shape, sizeOf, View } from "../../backend/view.ts";
import { context } from "../../context.ts";
import { elementwise } from "../../tensor/elementwise/formula.ts";
import { kernelFor } from "../../tensor/kernels.ts";
import { constant } from "../../tensor/ops/layout.ts";
import { throughActivation } from "../../tensor/ops/matmul.ts";
import { colocated } from "../../tensor/placement.ts";
import type { Tensor } from "../../tensor/tensor.ts";
import { perChannel } from "../building.ts";

offerOnCpu({ convolution });

const lengths = ({ extents }: Geometry, side: "input" | "output") => extents.map((extent) => extent[side]);
const inputShape = (
  geometry: Geometry,
): Shape => [geometry.images, geometry.groups * geometry.inputs, ...lengths(geometry, "input")];
const outputShape = (
  geometry: Geometry,
): Shape => [geometry.images, geometry.groups * geometry.outputs, ...lengths(geometry, "output")];

/** For each tap and then each output position, its place in a channel, or the place just past the end for padding. */
function patchPlaces(geometry: Geometry): Int32Array {
  const positions = volume(geometry, "output");
  const taps = volume(geometry, "kernel");
  const outside = volume(geometry, "input");
  return new Int32Array(taps * positions).map((_, i) => {
    let tap = Math.floor(i / positions);
    let position = i % positions;
    let place = 0;
    let step = 1;
    if (geometry.flipped) tap = taps - 1 - tap;
    for (let axis = geometry.extents.length - 1; axis >= 0; axis--) {
      const { input, output, kernel, stride, dilation, padding }: Extent = geometry.extents[axis];
      const coordinate = position % output * stride + tap % kernel * dilation - padding;
      if (coordinate < 0 || coordinate >= input) return outside;
      place += coordinate * step;
      step *= input;
      position = Math.floor(position / output);
      tap = Math.floor(tap / kernel);
    }
    return place;
  });
}

function composed(x: Tensor, weight: Tensor, geometry: Geometry): Tensor {
  const { images, groups, inputs, outputs } = geometry;
  const k = inputs * volume(geometry, "kernel");
  const channels = x.reshape([images, groups * inputs, volume(geometry, "input")]).pad([0, 0, [0, 1]]);
  const patches = channels.take(patchPlaces(geometry), 2).reshape([images, groups, k, volume(geometry, "output")]);
  return weight.reshape([groups, outputs, k]).matmul(patches).reshape(outputShape(geometry));
}

function composedTranspose(y: Tensor, weight: Tensor, geometry: Geometry): Tensor {
  const { images, groups, inputs, outputs } = geometry;
  const size = volume(geometry, "input");
  const places = patchPlaces(geometry);
  const spread = weight.reshape([groups, outputs, -1]).transpose([0, 2, 1]);
  const patches = spread.matmul(y.reshape([images, groups, outputs, volume(geometry, "output")]));
  const sums = constant(y, [images, groups * inputs, size + 1], 0).scatterAdd(
    places,
    patches.reshape([images, groups * inputs, places.length]),
    2,
  );
  return sums.slice(null, null, [0, size]).reshape(inputShape(geometry));
}

/** Adds a `[C]` bias along axis 1. */
export function addChannelBias(y: Tensor, bias: Tensor | null): Tensor {
  return bias ? y.add(perChannel(bias, y)) : y;
}

const kernelsFor = (x: Tensor, { extents }: Geometry) => extents.length <= 3 ? kernelFor("convolution", x) : undefined;

/** activation(x ∗ weight + bias). The caller has checked the shapes against the geometry. */
export function convolve(
  x: Tensor,
  weight: Tensor,
  bias: Tensor | null,
  geometry: Geometry,
  activation?: Epilogue,
): Tensor {
  if (context.tracer) return context.tracer.note("convolve", convolve, x, weight, bias, geometry, activation);
  const twin = (x: Tensor, weight: Tensor, bias: Tensor | null) => {
    const y = addChannelBias(composed(x, weight, geometry), bias);
    return [activation ? elementwise(activation, [y]) : y];
  };
  [x, weight, bias] = colocated("Conv", [x, weight, bias]);
  const kernels = kernelsFor(x, geometry);
  if (!kernels) return twin(x, weight, bias)[0];
  return runFused([x, weight, bias], twin, () => {
    const y = x.derive(
      new View(kernels.forward(x.view, weight.view, geometry, bias?.view, activation), outputShape(geometry)),
    );
    return {
      outputs: [y],
      saved: [activation ? y : null],
      backward: ([dy], [x, weight], [y], wanted) => {
        const g = throughActivation(activation, dy!, y);
        const { shape } = g.view;
        return [
          wanted[0] && g.derive(new View(kernels.inputGradient(g.view, weight!.view, geometry), x!.view.shape)),
          wanted[1] && g.derive(new View(kernels.weightGradient(x!.view, g.view, geometry), weight!.view.shape)),
          wanted[2] && g.reshape([shape[0], shape[1], sizeOf(shape, 2)]).sum([0, 2]),
        ];
      },
    };
  })[0];
}

/** The adjoint of `convolve` with the same geometry: from the shape of its output to that of its input. */
export function convolveTransposed(y: Tensor, weight: Tensor, geometry: Geometry): Tensor {
  if (context.tracer) return context.tracer.note("convolveTransposed", convolveTransposed, y, weight, geometry);
  const twin = (y: Tensor, weight: Tensor) => [composedTranspose(y, weight, geometry)];
  [y, weight] = colocated("ConvTranspose", [y, weight]);
  const kernels = kernelsFor(y, geometry);
  if (!kernels) return twin(y, weight)[0];
  return runFused([y, weight], twin, () => ({
    outputs: [y.derive(new View(kernels.inputGradient(y.view, weight.view, geometry), inputShape(geometry)))],
    saved: [],
    backward: ([g], [y, weight], _, wanted) => [
      wanted[0] && g!.derive(new View(kernels.forward(g!.view, weight!.view, geometry), y!.view.shape)),
      wanted[1] && g!.derive(new View(kernels.weightGradient(g!.view, y!.view, geometry), weight!.view.shape)),
    ],
  }))[0];
}
