// The classes of a classifier, for text or for images.
import { describe, fail } from "../errors.ts";
import { refuse } from "../hub/repository.ts";
import type { Settings } from "../models/config.ts";
import type { Layer } from "../nn/layer.ts";
import type { Origin } from "./origin.ts";

export function checkLabels(labels: unknown): void {
  const isListed = Array.isArray(labels) && labels.length > 0 && labels.every((label) => typeof label === "string");
  if (isListed && new Set(labels).size === labels.length) return;
  fail("loadPretrained", `labels must be a list of different strings, got ${describe(labels)}`);
}

/** The labels of the checkpoint's own head, which must be of a class whose name has this `ending`. */
export function ownLabels({ config }: Origin, ending: string): string[] {
  const [made] = [config.settings.architectures ?? []].flat().map(String);
  if (made && !made.endsWith(ending)) {
    refuse(`it is a ${made}, which has no head for this task; give { labels } to start a new one`);
  }
  const names = (config.settings.id2label ?? {}) as Record<number, unknown>;
  const count = Object.keys(names).length || (config.has("num_labels") ? config.count("num_labels") : 2);
  return Array.from({ length: count }, (_, id) => String(names[id] ?? `LABEL_${id}`));
}

export function classifierFor({ family, config }: Origin, labels: readonly string[]): Layer {
  return family.classifier?.(config, labels.length) ?? refuse(`Fluxion has no classifier for ${family.architecture}`);
}

export function labelSettings(labels: readonly string[], isNew: boolean): Settings {
  return {
    id2label: Object.fromEntries(labels.entries()),
    label2id: Object.fromEntries(labels.map((label, id) => [label, id])),
    num_labels: undefined,
    // These described the head that was replaced.
    ...isNew && { _num_labels: undefined, problem_type: undefined },
  };
}
