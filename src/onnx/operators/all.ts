import type { Operator } from "../call.ts";
import { attentionOperators } from "./attention.ts";
import { contributedOperators } from "./contributed.ts";
import { controlOperators } from "./control.ts";
import { detectionOperators } from "./detection.ts";
import { elementwiseOperators } from "./elementwise.ts";
import { indexingOperators } from "./indexing.ts";
import { normalisationOperators } from "./normalisation.ts";
import { productOperators } from "./products.ts";
import { quantisationOperators } from "./quantisation.ts";
import { quantisedLayerOperators } from "./quantised_layers.ts";
import { recurrentOperators } from "./recurrent.ts";
import { reductionOperators } from "./reductions.ts";
import { resizeOperators } from "./resize.ts";
import { sequenceOperators } from "./sequences.ts";
import { shapeOperators } from "./shapes.ts";
import { signalOperators } from "./signals.ts";

/** Every operator, by its name and for any but ONNX's own, its domain. Constant nodes are read with the initialisers. */
export const OPERATORS: ReadonlyMap<string, Operator> = new Map([
  elementwiseOperators,
  shapeOperators,
  indexingOperators,
  reductionOperators,
  normalisationOperators,
  productOperators,
  attentionOperators,
  resizeOperators,
  recurrentOperators,
  controlOperators,
  sequenceOperators,
  detectionOperators,
  signalOperators,
  quantisationOperators,
  quantisedLayerOperators,
  contributedOperators,
].flatMap((family) => Object.entries(family)));
