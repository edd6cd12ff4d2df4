// Every optimiser rule for 25 steps, beside PyTorch's where the two agree, and else a transcription of its formula.
import * as fx from "../../mod.ts";
import { row } from "../support/inputs.ts";

/** The gradient depends on the parameter, so an early error grows. Each rule runs both in place and purely. */
function follow(rule, start, pull) {
  const gradientAt = (x, t) => ({ x: x.mul(0.5).add(pull.mul(t).sin()) });
  const model = { x: start.detach() };
  const state = fx.setup(rule, model);
  const path = [];
  let pure = [fx.setup(rule, model), { x: start }];
  for (let t = 1; t <= 25; t++) {
    fx.update(state, model, gradientAt(model.x, t));
    pure = fx.updated(...pure, gradientAt(pure[1].x, t));
    if (t <= 3 || t % 5 === 0) path.push(model.x.detach());
  }
  return fx.stack([...path, pure[1].x]);
}

const rule = (name, rule, python) =>
  row(name, (a, b) => follow(rule, a, b), `follow(a, b, ${python})`, [[5], [5]], { gradients: false });
const torch = (call) => `stepper(lambda p: torch.optim.${call.replace("(", "(p, ")})`;
const { OptimiserChain: Chain } = fx;

export const rules = [
  rule("Descent", new fx.Descent(), torch("SGD(lr=0.1)")),
  rule("Momentum", new fx.Momentum(), torch("SGD(lr=0.01, momentum=0.9)")),
  rule("Momentum set", new fx.Momentum(0.05, 0.5), torch("SGD(lr=0.05, momentum=0.5)")),
  rule("Nesterov", new fx.Nesterov(), torch("SGD(lr=0.001, momentum=0.9, nesterov=True)")),
  rule("Nesterov set", new fx.Nesterov({ eta: 0.05, rho: 0.7 }), torch("SGD(lr=0.05, momentum=0.7, nesterov=True)")),
  rule("Rprop", new fx.Rprop(), torch("Rprop(lr=0.001)")),
  rule(
    "Rprop set",
    new fx.Rprop(0.02, [0.3, 1.5], [0.01, 0.04]),
    torch("Rprop(lr=0.02, etas=(0.3, 1.5), step_sizes=(0.01, 0.04))"),
  ),
  rule("RMSProp", new fx.RMSProp(), torch("RMSprop(lr=0.001, alpha=0.9)")),
  rule(
    "RMSProp centred",
    new fx.RMSProp(0.02, 0.8, 0.01, { centred: true }),
    torch("RMSprop(lr=0.02, alpha=0.8, eps=0.01, centered=True)"),
  ),
  rule("Adam", new fx.Adam(), torch("Adam()")),
  rule("Adam set", new fx.Adam(0.05, [0.8, 0.9], 0.1), torch("Adam(lr=0.05, betas=(0.8, 0.9), eps=0.1)")),
  rule("AdamW", new fx.AdamW(), torch("AdamW(weight_decay=0)")),
  rule(
    "AdamW set",
    new fx.AdamW(0.05, [0.8, 0.9], 0.2, 0.01),
    torch("AdamW(lr=0.05, betas=(0.8, 0.9), weight_decay=0.2, eps=0.01)"),
  ),
  rule(
    "AdamW uncoupled",
    new fx.AdamW({ eta: 0.05, lambda: 0.01, couple: false }),
    torch("AdamW(lr=0.05, weight_decay=0.2)"),
  ),
  rule("AdaGrad", new fx.AdaGrad(), torch("Adagrad(lr=0.1, eps=1e-8, initial_accumulator_value=1e-8)")),
  rule("AdaGrad set", new fx.AdaGrad(0.05, 0.1), torch("Adagrad(lr=0.05, eps=0.1, initial_accumulator_value=0.1)")),
  rule("AdaDelta", new fx.AdaDelta(), torch("Adadelta(eps=1e-8)")),
  rule("AdaDelta set", new fx.AdaDelta(0.7, 0.01), torch("Adadelta(rho=0.7, eps=0.01)")),
  ...["RAdam", "AdaMax", "OAdam", "AMSGrad", "NAdam", "AdaBelief"].flatMap((name) => [
    rule(name, new fx[name](), `rules.${name.toLowerCase()}()`),
    rule(`${name} set`, new fx[name](0.05, [0.8, 0.95], 0.01), `rules.${name.toLowerCase()}(0.05, 0.8, 0.95, 0.01)`),
  ]),
  rule("Lion", new fx.Lion(), "rules.lion()"),
  rule("Lion set", new fx.Lion(0.05, [0.6, 0.9]), "rules.lion(0.05, 0.6, 0.9)"),
  rule("WeightDecay", new Chain(new fx.WeightDecay(), new fx.Descent()), torch("SGD(lr=0.1, weight_decay=5e-4)")),
  rule(
    "WeightDecay Adam",
    new Chain(new fx.WeightDecay(0.3), new fx.Adam(0.05)),
    torch("Adam(lr=0.05, weight_decay=0.3)"),
  ),
  rule("SignDecay", new fx.SignDecay(), "lambda x, g, t: g + 1e-3 * x.sign()"),
  rule("ClipGrad", new fx.ClipGrad(0.3), "lambda x, g, t: g.clamp(-0.3, 0.3)"),
  ...[1, 2].map((p) =>
    rule(`ClipNorm ${p}`, new fx.ClipNorm(1.8, p), `lambda x, g, t: g * min(1, 1.8 / g.norm(${p}))`)
  ),
  rule("InvDecay", new fx.InvDecay(0.5), "lambda x, g, t: g / (1 + 0.5 * t)"),
  rule("ExpDecay", new fx.ExpDecay(0.4, 0.5, 4, 0.04, 8), "rules.exp_decay(0.4, 0.5, 4, 0.04, 8)"),
  rule(
    "AccumGrad",
    new Chain(new fx.AccumGrad(3), new fx.Adam(0.05)),
    `rules.chain(rules.accumulate(3), ${torch("Adam(lr=0.05)")})`,
  ),
  rule("OptimiserChain empty", new Chain(), torch("SGD(lr=1)")),
  rule(
    "OptimiserChain nested",
    new Chain(
      new Chain(new fx.Momentum(1, 0.5), new fx.ClipNorm(2)),
      new Chain(new fx.RMSProp(0.05), new fx.InvDecay(0.1)),
    ),
    `rules.chain(${torch("SGD(lr=1, momentum=0.5)")}, lambda x, g, t: g * min(1, 2 / g.norm()), ${
      torch("RMSprop(lr=0.05, alpha=0.9)")
    },
      lambda x, g, t: g / (1 + 0.1 * t))`,
  ),
];
