// A checkpoint's config.json.
import { InputError } from "../errors.ts";
import { type Activation, gelu, geluErf, relu, sigmoid, swish, tanh } from "../nn/activations.ts";
import { markLeaf } from "../tree/node.ts";

export type Settings = Readonly<Record<string, unknown>>;

const ACTIVATIONS: Readonly<Record<string, Activation>> = {
  gelu: geluErf,
  gelu_python: geluErf,
  gelu_new: gelu,
  gelu_fast: gelu,
  gelu_pytorch_tanh: gelu,
  relu,
  silu: swish,
  swish,
  sigmoid,
  tanh,
};

/** Gives each setting with its type checked, so that a wrong one is an error that names it. */
export class Config {
  constructor(readonly settings: Settings, readonly file = "config.json") {}

  has(name: string): boolean {
    return (this.settings[name] ?? null) !== null;
  }

  /** A whole number. */
  count(name: string, least = 1): number {
    const value = this.settings[name] as number;
    return Number.isSafeInteger(value) && value >= least ? value : this.refuse(name, `a whole number from ${least}`);
  }

  counts(name: string): number[] {
    const values = this.settings[name];
    const isListed = Array.isArray(values) && values.length > 0 &&
      values.every((n) => Number.isSafeInteger(n) && n > 0);
    return isListed ? values : this.refuse(name, "a list of whole numbers");
  }

  number(name: string): number {
    const value = this.settings[name];
    return typeof value === "number" ? value : this.refuse(name, "a number");
  }

  flag(name: string): boolean {
    const value = this.settings[name] ?? false;
    return typeof value === "boolean" ? value : this.refuse(name, "true or false");
  }

  activation(name: string): Activation {
    return ACTIVATIONS[this.choice(name, Object.keys(ACTIVATIONS))];
  }

  choice<const Choice>(name: string, choices: readonly Choice[]): Choice {
    const value = this.settings[name] as Choice;
    return choices.includes(value) ? value : this.refuse(name, choices.map((x) => JSON.stringify(x)).join(" or "));
  }

  /** Refuses any of these settings that is given another value. */
  require(values: Settings): void {
    for (const [name, value] of Object.entries(values)) {
      const wanted = JSON.stringify(value);
      if (this.has(name) && JSON.stringify(this.settings[name]) !== wanted) this.refuse(name, wanted);
    }
  }

  refuse(name: string, wanted: string): never {
    const found = JSON.stringify(this.settings[name]);
    throw new InputError(
      `${this.file} has ${found ? `${name} = ${found}` : `no ${name}`}, but Fluxion needs ${wanted}`,
    );
  }
}

markLeaf(Config);
