// Makes images into a model's input, as a repository's preprocessor_config.json says.
import { describe, fail } from "../errors.ts";
import { refuse } from "../hub/repository.ts";
import { Config, type Settings } from "../models/config.ts";
import { tensor } from "../tensor/create.ts";
import type { Tensor } from "../tensor/tensor.ts";
import { markLeaf } from "../tree/node.ts";
import { checkPicture, FILTERS, type Picture, resized, type Span } from "./pictures.ts";

export const PROCESSOR_FILE = "preprocessor_config.json";

const COMMON = { do_resize: true, do_rescale: true, rescale_factor: 1 / 255, do_normalize: true };
const HALVES = { image_mean: [0.5, 0.5, 0.5], image_std: [0.5, 0.5, 0.5] };

/** The defaults of each class of processor in transformers. */
const DEFAULTS: Readonly<Record<string, Settings>> = {
  ViT: { ...COMMON, ...HALVES, resample: 2, size: 224 },
  ConvNext: { ...COMMON, ...HALVES, resample: 3, size: 384, crop_pct: 224 / 256 },
  Bit: {
    ...COMMON,
    image_mean: [0.48145466, 0.4578275, 0.40821073],
    image_std: [0.26862954, 0.26130258, 0.27577711],
    resample: 3,
    size: 224,
    do_center_crop: true,
    crop_size: 224,
  },
};

/** From this size on, ConvNext's processor stretches an image to a square, and crops nothing. */
const STRETCHED_FROM = 384;

type Size = readonly [height: number, width: number];

/** An image is resized so that its shorter side has a length, or else to a size. Then its middle may be cut out. */
interface Geometry {
  readonly resize?: number | Size;
  readonly crop?: Size;
}

function sizeFrom(config: Config, name: string, isSquare: boolean): number | Size {
  const value = config.settings[name];
  if (typeof value === "number") return isSquare ? [config.count(name), value] : config.count(name);
  const parts = new Config(Object(value), config.file);
  const given = Object.keys(parts.settings).filter((key) => parts.has(key)).sort().join();
  if (given === "height,width") return [parts.count("height"), parts.count("width")];
  return given === "shortest_edge"
    ? parts.count(given)
    : config.refuse(name, "a height and a width, or a shortest_edge");
}

function geometryOf(kind: string, config: Config): Geometry {
  const resize = config.flag("do_resize") ? sizeFrom(config, "size", kind === "ViT") : undefined;
  if (kind === "ConvNext" && typeof resize === "number") {
    const crop: Size = [resize, resize];
    return resize < STRETCHED_FROM
      ? { resize: Math.trunc(resize / config.number("crop_pct")), crop }
      : { resize: crop };
  }
  const crop = config.flag("do_center_crop") ? sizeFrom(config, "crop_size", true) : undefined;
  return { resize, crop: typeof crop === "number" ? [crop, crop] : crop };
}

function spansOf({ height, width }: Picture, { resize, crop }: Geometry): [rows: Span, columns: Span] {
  const scaled = (side: number) => Math.trunc(resize as number * side / Math.min(height, width));
  const size = typeof resize === "number" ? [scaled(height), scaled(width)] : resize ?? [height, width];
  const [rows, columns] = size.map((length, axis) => {
    const count = crop?.[axis] ?? length;
    return { length, start: Math.floor((length - count) / 2), count };
  });
  return [rows, columns];
}

function perColour(config: Config, name: string): number[] {
  const value = config.settings[name];
  const values = Array.isArray(value) ? value : [value, value, value];
  return values.length === 3 && values.every(Number.isFinite) ? values : config.refuse(name, "three numbers");
}

/** For each colour, what each byte becomes. */
function levelsOf(config: Config): Float32Array[] {
  const factor = config.flag("do_rescale") ? config.number("rescale_factor") : 1;
  const normalises = config.flag("do_normalize");
  const mean = normalises ? perColour(config, "image_mean") : [0, 0, 0];
  const spread = normalises ? perColour(config, "image_std") : [1, 1, 1];
  return mean.map((_, c) => Float32Array.from({ length: 256 }, (_, byte) => (byte * factor - mean[c]) / spread[c]));
}

/** The settings with no default left to the reader, and with the size in its newer form. */
function spelledOut(kind: string, { settings }: Config): Settings {
  const { size } = settings;
  const sides = kind === "ViT" ? { height: size, width: size } : { shortest_edge: size };
  return { ...settings, image_processor_type: `${kind}ImageProcessor`, size: typeof size === "number" ? sides : size };
}

/** @internal */
export class ImageProcessor {
  /** For a reader that has other defaults than transformers. */
  readonly settings: Settings;
  readonly #geometry: Geometry;
  readonly #resample: number;
  readonly #levels: Float32Array[];

  /** `usual` is the family's class of processor. */
  constructor(settings: Settings, usual: string) {
    const named = String(settings.image_processor_type ?? settings.feature_extractor_type ?? usual);
    const kind = named.replace(/(ImageProcessor|FeatureExtractor)(Fast|Pil)?$/, "");
    if (!Object.hasOwn(DEFAULTS, kind)) {
      refuse(`it prepares images with ${named}, and Fluxion has ${Object.keys(DEFAULTS).join(", ")}`);
    }
    const given = Object.entries(settings).filter(([, value]) => value !== null);
    const config = new Config({ ...DEFAULTS[kind], ...Object.fromEntries(given) }, PROCESSOR_FILE);
    config.require({ do_pad: false });
    this.settings = spelledOut(kind, config);
    this.#geometry = geometryOf(kind, config);
    this.#resample = config.choice("resample", Object.keys(FILTERS).map(Number));
    this.#levels = levelsOf(config);
  }

  prepare(pictures: readonly Picture[]): Tensor {
    if (!Array.isArray(pictures) || pictures.length === 0) {
      fail("prepare", `expected a list of { data, width, height }, got ${describe(pictures)}`);
    }
    const spans = pictures.map((picture) => spansOf(checkPicture(picture), this.#geometry));
    const [height, width] = spans[0].map(({ count }) => count);
    if (spans.some(([rows, columns]) => rows.count !== height || columns.count !== width)) {
      fail("prepare", "this model's settings leave these images at different sizes, so prepare them one at a time");
    }
    const area = height * width;
    const values = new Float32Array(pictures.length * 3 * area);
    pictures.forEach((picture, n) => {
      const planes = resized(picture, ...spans[n], FILTERS[this.#resample]);
      for (let i = 0; i < planes.length; i++) {
        values[n * planes.length + i] = this.#levels[Math.floor(i / area)][planes[i]];
      }
    });
    return tensor(values, { shape: [pictures.length, 3, height, width] });
  }
}

markLeaf(ImageProcessor);
