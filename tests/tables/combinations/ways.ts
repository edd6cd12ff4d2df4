// Ways to differentiate or train a model. A row returns what it saw, under the names that the runner's references have.
//
// It gets `model`, `x`, `loss(m, x)`, and these, which follow the parameters and then `x`:
// `listed([dModel, dx])` puts gradients in a list, `directions` is such a list, and `along` and `across` project one.
import * as fx from "../../../mod.ts";
import { gradient, setup, tracker, trainables, trainStep, withGradient } from "../../../mod.ts";
import { withDecoy } from "./wrappers.ts";

export const RATE = 0.5;

const descent = (model) => setup(new fx.Descent(RATE), model);

/** A step that `spoil` makes fail, and then a good one. Draws are not part of a step, so they are wound back here. */
const afterFailure = (spoil) => async ({ model, x, loss, rewind }) => {
  const state = descent(model);
  await spoil((after) => trainStep((m, x) => after(loss(m, x)), model, [x], state));
  rewind();
  return { loss: trainStep(loss, model, [x], state), stepped: model };
};

export const ways = {
  "gradient": ({ model, x, loss, listed }) => ({ gradients: listed(gradient(loss, model, x)), after: model }),
  "withGradient, then a prediction": ({ model, x, loss, listed }) => {
    const { value, grads } = withGradient(loss, model, x);
    return { loss: value, gradients: listed(grads), next: model(x) };
  },
  "params": ({ model, x, loss }) => {
    const variables = fx.params(model, x);
    const grads = gradient(() => loss(model, x), variables);
    return { gradients: [...variables].map((v) => grads.get(v)), after: model };
  },
  "tracker": ({ model, x, loss }) => {
    const tracked = tracker.param([model, x]);
    const variables = trainables(tracked);
    const value = loss(...tracked);
    tracker.back(value);
    return { loss: value, gradients: variables.map((v) => tracker.grad(v)), after: tracked[0] };
  },
  "pullback, twice": ({ model, x, loss, listed }) => {
    const [value, back] = fx.pullback(loss, model, x);
    back(3);
    return { loss: value, gradients: listed(back()), after: model };
  },
  "jacobian": ({ model, x }) => ({ jacobian: fx.jacobian((x) => model(x), x)[0], after: model }),
  "jvp": ({ model, x, directions }) => {
    const variables = trainables([model, x]);
    const tangents = fx.fmap((leaf) => directions[variables.indexOf(leaf)] ?? null, [model, x]);
    const [y, tangent] = fx.jvp((m, x) => m(x), [model, x], tangents);
    return { y, tangent, after: model };
  },
  "second order": ({ model, x, loss, listed, along, across }) => {
    const slope = (m, x) => along(listed(gradient(loss, m, x)));
    return { curvature: across(listed(gradient(slope, model, x))), after: model };
  },
  "vmap of gradient": ({ model, x, loss, listed }) => {
    const { value, grads } = fx.vmap((row) => withGradient(loss, model, row))(withDecoy(x));
    return { loss: value, gradients: listed(grads), after: model };
  },
  "trainStep": ({ model, x, loss }) => ({ loss: trainStep(loss, model, [x], descent(model)), stepped: model }),
  "train": async ({ model, x, loss }) => {
    const [epoch] = await fx.train(loss, model, [[x]], descent(model), { progress: false });
    return { loss: epoch.loss, stepped: model };
  },
  "train with validation": async ({ model, x, loss }) => {
    await fx.train(loss, model, [[x]], descent(model), { validation: [[x]], progress: false });
    return { stepped: model };
  },
  "train, accumulating": async ({ model, x, loss }) => {
    const options = { accumulate: 2, batchWeight: () => 3, clipNorm: 1e6, onStep() {}, progress: false };
    const [epoch] = await fx.train(loss, model, [[x]], descent(model), options);
    return { loss: epoch.loss, stepped: model };
  },
  "update": ({ model, x, loss }) => ({ stepped: fx.update(descent(model), model, gradient(loss, model, x)[0])[1] }),
  "updated": ({ model, x, loss }) => ({
    stepped: fx.updated(descent(model), model, gradient(loss, model, x)[0])[1],
    after: model,
  }),
  "a refused step, then a good one": afterFailure((step) => step((value) => value.mul(NaN)).read()),
  "a step that throws, then a good one": afterFailure((step) => {
    const mishap = new Error("a mishap");
    try {
      step(() => {
        throw mishap;
      });
    } catch (error) {
      if (error !== mishap) throw error;
    }
  }),
  "evaluate": async ({ model, x, loss }) => ({ testLoss: (await fx.evaluate(loss, model, [[x]])).loss }),
};
