// Every built-in rule, with settings under which a step too many or too few shows, and chains of them.
import * as fx from "../../mod.ts";

const chain = (...rules) => new fx.OptimiserChain(...rules);

const ADAMS = ["Adam", "AdamW", "RAdam", "AdaMax", "OAdam", "AMSGrad", "NAdam", "AdaBelief"];
const UNCOUNTED = [
  "Descent",
  "Momentum",
  "Nesterov",
  "RMSProp",
  "AdaGrad",
  "Rprop",
  "Lion",
  "WeightDecay",
  "SignDecay",
];

/** Those whose state has plain numbers. */
export const countingRules = {
  ...Object.fromEntries(ADAMS.map((name) => [name, new fx[name](0.1)])),
  InvDecay: new fx.InvDecay(0.5),
  ExpDecay: new fx.ExpDecay(0.5, 0.5, 3),
  AccumGrad: new fx.AccumGrad(3),
  "AccumGrad, then Adam": chain(new fx.AccumGrad(2), new fx.Adam(0.1)),
  "Adam, then AccumGrad": chain(new fx.Adam(0.1), new fx.AccumGrad(2), new fx.InvDecay(0.5)),
  "AccumGrad twice": chain(new fx.AccumGrad(2), chain(new fx.AccumGrad(2), new fx.NAdam(0.1))),
  "a long chain": chain(
    new fx.AccumGrad(2),
    new fx.Momentum(0.5),
    new fx.Adam(0.1),
    new fx.ClipNorm(0.15),
    new fx.AMSGrad(0.1),
    new fx.ExpDecay(1, 0.5, 2),
  ),
};

export const builtInRules = {
  ...countingRules,
  ...Object.fromEntries(UNCOUNTED.map((name) => [name, new fx[name](0.1)])),
  "RMSProp, centred": new fx.RMSProp(0.1, { centred: true }),
  AdaDelta: new fx.AdaDelta(0.9, 0.01),
  ClipGrad: new fx.ClipGrad(0.5),
  ClipNorm: new fx.ClipNorm(0.5),
};
