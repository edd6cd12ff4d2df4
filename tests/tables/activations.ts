// Every activation, beside its counterpart in PyTorch or its formula written there.
import * as fx from "../../mod.ts";
import { exactly, row, within } from "../support/inputs.ts";

/** `[name, Python, setting]`. Unlike PyTorch's, softShrink keeps NaN. */
export const ACTIVATIONS = [
  ["logSigmoid", "F.logsigmoid(a)"],
  ["hardSigmoid", "((a + 3) / 6).clamp(0, 1)"],
  ["hardTanh", "F.hardtanh(a)"],
  ["relu6", "F.relu6(a)"],
  ["leakyRelu", "F.leaky_relu(a)"],
  ["leakyRelu", "F.leaky_relu(a, 0.3)", 0.3],
  ["elu", "F.elu(a)"],
  ["elu", "F.elu(a, 0.7)", 0.7],
  ["celu", "F.celu(a, 0.7)", 0.7],
  ["selu", "F.selu(a)"],
  ["gelu", 'F.gelu(a, approximate="tanh")'],
  ["geluErf", "F.gelu(a)"],
  ["swish", "F.silu(a)"],
  ["hardSwish", "a * ((a + 3) / 6).clamp(0, 1)"],
  ["softplus", "F.softplus(a, threshold=50)"],
  ["softsign", "F.softsign(a)"],
  ["mish", "F.mish(a)"],
  ["lisht", "a * a.tanh()"],
  ["logCosh", "a.cosh().log()"],
  ["tanhShrink", "F.tanhshrink(a)"],
  ["softShrink", "F.softshrink(a) + 0 * a"],
  ["softShrink", "F.softshrink(a, 2.0) + 0 * a", 2],
  ["trelu", "torch.where(a <= 1, 0.0, a)"],
];

export const activations = [
  ...ACTIVATIONS.flatMap(([name, torch, setting]) => [
    row(`${name} ${setting}`, (x) => fx[name](x, setting), torch, [within(-8, 8, [31])]),
    row(`${name} ${setting} far out`, (x) => fx[name](x, setting), torch, [exactly([-60, -20, 1e-6, 20, 60, NaN])], {
      gradients: false,
    }),
  ]),
  ...["softplus", "logSigmoid", "logCosh", "mish", "gelu"].map((name) =>
    row(`${name} at zero`, fx[name], ACTIVATIONS.find(([other]) => other === name)[1], [exactly([0])])
  ),
  row("rrelu in use", (x) => fx.rrelu(x), "F.rrelu(a)", [[9]], { gradients: false }),
  row("rrelu fixed", (x) => fx.rrelu(x, { lo: 0.25, hi: 0.25 }), "F.leaky_relu(a, 0.25)", [[9]]),
  row("glu", (x) => [fx.glu(x), fx.glu(x, 0)], "F.glu(a), F.glu(a, 0)", [[2, 6]]),
];
