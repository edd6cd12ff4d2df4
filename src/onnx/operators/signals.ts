// Fourier transforms. ONNX keeps the parts of a complex number along a last axis of length 2, or 1 if it is real.

import { checkCount, fail, showList } from "../../errors.ts";
import { fft, framesOf, ifft, irfft, rfft } from "../../nn/ops/fourier.ts";
import { type Complex, complex } from "../../tensor/complex.ts";
import { stack, unstack } from "../../tensor/ops/slicing.ts";
import type { Tensor } from "../../tensor/tensor.ts";
import { axisOf, type Operators } from "../call.ts";

function signalOf(x: Tensor): Complex | Tensor {
  const [re, im, extra] = unstack(x, -1);
  if (!re || extra) fail("its input", `expected a last axis of 1 or 2, got ${showList(x.shape)}`);
  return im ? complex(re, im) : re;
}

const joined = ({ re, im }: Complex) => stack([re, im], -1);

export const signalOperators: Operators = {
  DFT(node, x) {
    const { axis, inverse, onesided } = node.attributes({ axis: node.opset < 20 ? 1 : -2, inverse: 0, onesided: 0 });
    const axes = axisOf(x, node.number(2) ?? axis);
    const size = node.number(1);
    if (inverse && onesided) return irfft(signalOf(x), { axes, size }).unsqueeze(-1);
    const n = checkCount("its length", "dft_length", size ?? x.shape[axes]);
    const padded = x.pad(x.shape.map((length, i) => i === axes ? [0, Math.max(0, n - length)] : 0));
    const signal = signalOf(padded.slice(...x.shape.map((_, i) => i === axes ? [0, n] as const : null)));
    return joined(onesided ? rfft(signal as Tensor, { axes }) : (inverse ? ifft : fft)(signal, { axes }));
  },

  STFT(node, x, _step, window: Tensor | null = null) {
    const { onesided } = node.attributes({ onesided: 1 });
    const size = checkCount("its frames", "frame_length", node.number(3) ?? window?.size);
    const hop = checkCount("its frames", "frame_step", node.number(1));
    // PyTorch exports a real signal without the last axis.
    const parts = x.rank === 2 ? x.unsqueeze(1) : x.swapAxes(1, 2);
    checkCount("its input", "the length", parts.shape[2], size);
    const frames = signalOf(framesOf(parts, size, hop).mul(window ?? 1).transpose([0, 2, 3, 1]));
    return joined(onesided ? rfft(frames as Tensor) : fft(frames));
  },
};
