// An agent learns to balance a pole on a cart, by deep Q-learning from a buffer of what it has tried.
import * as fx from "../mod.ts";

const MAX_STEPS = 200;
const CAPACITY = 30_000;
const DISCOUNT = 0.98;

/** The cart's place and speed, and the pole's angle and spin. */
type State = number[];

/** A fiftieth of a second of a push to the left (0) or the right (1), by the equations of Barto, Sutton and Anderson. */
function advance([place, speed, angle, spin]: State, action: number): State {
  const push = ((action ? 10 : -10) + 0.05 * spin ** 2 * Math.sin(angle)) / 1.1;
  const swing = (9.8 * Math.sin(angle) - Math.cos(angle) * push) / (2 / 3 - 0.05 * Math.cos(angle) ** 2 / 1.1);
  const surge = push - 0.05 * swing * Math.cos(angle) / 1.1;
  return [place + speed / 50, speed + surge / 50, angle + spin / 50, spin + swing / 50];
}

const hasFallen = ([place, , angle]: State) => Math.abs(place) > 2.4 || Math.abs(angle) > 0.21;

fx.seed(1);
const model = new fx.Chain(new fx.Dense(4, 64, fx.relu), new fx.Dense(64, 64, fx.relu), new fx.Dense(64, 2));
const target = fx.copy(model);
const optimiser = fx.setup(new fx.Adam(1e-3), model);
/** Each row is a state, the action taken, the next state, and whether the pole still stood. */
const buffer = fx.zeros([CAPACITY, 10]);
let steps = 0;

function loss(m: typeof model, rows: fx.Tensor) {
  const [states, actions, next, standing] = rows.split([4, 1, 4, 1], 1);
  const future = target(next).takeAlong(model(next).argmax(1, { keepDims: true }));
  return fx.huberLoss(m(states).takeAlong(actions), future.mul(standing).mul(DISCOUNT).add(0.1));
}

function learn(row: number[]) {
  buffer.assignSlice([steps++ % CAPACITY], fx.tensor(row));
  fx.trainStep(loss, model, [buffer.take(fx.randInt(0, Math.min(steps, CAPACITY), [64]))], optimiser);
  fx.updateAverage(target, model, 0.98);
}

/** How many steps the pole stands. While it is `learning`, the agent sometimes tries the action that it thinks worse. */
function episode(learning: boolean): number {
  let state = [...fx.rand([4]).sub(0.5).div(10).data()];
  for (let step = 1; step < MAX_STEPS; step++) {
    const action = fx.categorical(model(state), { temperature: learning ? 0.05 : 0 }).item();
    const next = advance(state, action);
    if (learning) learn([...state, action, ...next, Number(!hasFallen(next))]);
    if (hasFallen(next)) return step;
    state = next;
  }
  return MAX_STEPS;
}

let mean = 0;
while (mean < 195 && steps < CAPACITY) {
  for (let i = 0; i < 5; i++) fx.scope(() => episode(true));
  mean = fx.tensor(Array.from({ length: 10 }, () => fx.scope(() => episode(false)))).mean().item();
}
console.log(`After ${steps} steps of learning, the pole stands for a mean of: ${mean.toFixed(0)} of ${MAX_STEPS}`);
