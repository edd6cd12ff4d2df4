// The activations that an attribute can name, in a recurrent operator or a fused one.

import {
  type Activation,
  elu,
  leakyRelu,
  relu,
  sigmoid,
  softplus,
  softsign,
  tanh,
  trelu,
} from "../../nn/activations.ts";
import type { Tensor } from "../../tensor/tensor.ts";
import { unsupported } from "../call.ts";

/** Each is followed by the defaults of its alpha and its beta, as far as it has them. */
const ACTIVATIONS: Record<string, [(x: Tensor, ...settings: number[]) => Tensor, ...number[]]> = {
  Relu: [relu],
  Sigmoid: [sigmoid],
  Tanh: [tanh],
  Softplus: [softplus],
  Softsign: [softsign],
  Elu: [elu, 1],
  LeakyRelu: [leakyRelu, 0.01],
  ThresholdedRelu: [trelu, 1],
  Affine: [(x, alpha, beta) => x.mul(alpha).add(beta), 1, 0],
  ScaledTanh: [(x, alpha, beta) => x.mul(beta).tanh().mul(alpha), 1, 1],
  HardSigmoid: [(x, alpha, beta) => x.mul(alpha).add(beta).clamp(0, 1), 0.2, 0.5],
  Clip: [(x, low, high) => x.clamp(low, high), -Infinity, Infinity],
};

/** `settingAt` is asked for alpha at 0 and for beta at 1, only if the activation has them. */
export function activationNamed(name: string, settingAt: (position: number) => number | undefined): Activation {
  if (!Object.hasOwn(ACTIVATIONS, name)) unsupported(`the activation ${name}`);
  const [activation, ...defaults] = ACTIVATIONS[name];
  const settings = defaults.map((usual, i) => settingAt(i) ?? usual);
  return settings.length > 0 ? (x) => activation(x, ...settings) : activation;
}

/** Each that has an alpha or a beta takes the next from that list. */
export function activationsNamed(names: readonly string[], ...lists: (readonly number[] | null)[]): Activation[] {
  const left = lists.map((list) => [...list ?? []]);
  return names.map((name) => activationNamed(name, (i) => left[i].shift()));
}
