// Builds, caches and dispatches kernels.
import { fail } from "../../errors.ts";
import type { Backend, Storage } from "../contract.ts";
import type { DType } from "../dtype.ts";
import { coalesce, type Shape, View } from "../view.ts";
import { FaultTable } from "./faults.ts";
import { usableLimits } from "./limits.ts";
import { mergeChecks } from "./pending_checks.ts";
import type { Queue } from "./queue.ts";
import { COMMON, FAULT } from "./shaders.ts";
import { GpuStorage } from "./storage.ts";

const COMPUTE_STAGE = 4;
const MAX_AXES = 8;
/** Invocations in a workgroup of a kernel that defines `each`. */
export const GROUP_SIZE = 128;

const EACH = `
@compute @workgroup_size(${GROUP_SIZE})
fn main(@builtin(workgroup_id) id: vec3u, @builtin(num_workgroups) groups: vec3u, @builtin(local_invocation_index) local: u32) {
  let index = group_index(id, groups) * ${GROUP_SIZE} + i32(local);
  if (index < p.size) { each(index); }
}`;

/** An i32, a vec3i, or the `Axes` of common.wgsl. */
type Parameter = number | readonly [number, number, number] | { readonly axes: readonly number[] };

export interface Kernel {
  /** Names the operation in errors. */
  readonly name: string;
  /** Tells apart the sources of one name. The buffers' types need not be in it. */
  readonly variant?: string;
  source(): string;
  readonly parameters?: Readonly<Record<string, Parameter>>;
  /** Declared as arrays of their own type, or of i32 if the kernel is `raw`. */
  readonly reads?: Readonly<Record<string, Storage>>;
  readonly writes?: Readonly<Record<string, Storage>>;
  readonly atomics?: Readonly<Record<string, Storage>>;
  readonly raw?: boolean;
  /** What `raise` means. */
  readonly fault?: string;
  readonly readsFaults?: boolean;
  /** Its multiply-adds, if it is a product. */
  readonly work?: number;
  /** How often to call the source's `each(index)`, or else how many workgroups its own `main` needs. */
  readonly size?: number;
  readonly groups?: number;
}

interface Binding {
  readonly name: string;
  readonly type: string;
  readonly writable: boolean;
  readonly storage: GpuStorage;
}

export function wgslType(dtype: DType): "f32" | "i32" {
  return dtype === "float32" ? "f32" : "i32";
}

/** How to find the elements of `view`, broadcast to `shape`, from their row-major index. */
export function axesOf(view: View, shape: Shape = view.shape): Parameter {
  const pairs = coalesce(shape, [view]);
  const axes: number[] = Array(2 * MAX_AXES).fill(0);
  if (pairs.length > axes.length) {
    fail("GPU", `a kernel can follow ${MAX_AXES} separately strided axes, and this tensor has ${pairs.length / 2}`);
  }
  pairs.forEach((value, i) => axes[(i >> 1) + (i & 1) * MAX_AXES] = value);
  return { axes };
}

/** Laid out as WGSL lays out the struct. */
function wordsOf(parameters: readonly Parameter[]): number[] {
  const words: number[] = [];
  const align = () => words.push(...Array(-words.length & 3).fill(0));
  for (const value of parameters) {
    if (typeof value !== "number") align();
    words.push(...typeof value === "number" ? [value] : "axes" in value ? value.axes : value);
  }
  align();
  return words;
}

export class Dispatcher {
  readonly #pipelines = new Map<string, { pipeline: GPUComputePipeline; layout: GPUBindGroupLayout }>();
  /** Storage made by the latest operation. Whatever no tensor then took was a temporary. */
  readonly #recent: GpuStorage[] = [];
  /** How many buffers one kernel may name. */
  readonly maxBuffers: number;
  readonly faults: FaultTable;

  constructor(readonly queue: Queue, readonly backend: () => Backend) {
    this.maxBuffers = usableLimits(queue.device.limits).maxStorageBuffersPerShaderStage;
    this.faults = new FaultTable(queue);
  }

  beginOperation(): void {
    for (const storage of this.#recent.splice(0)) if (storage.owners === 0) storage.free();
  }

  allocate(dtype: DType, size: number, values?: Int32Array | Float32Array): GpuStorage {
    const storage = new GpuStorage(this.backend(), this.queue, dtype, size, values);
    this.#recent.push(storage);
    return storage;
  }

  run(kernel: Kernel): void {
    const { queue } = this;
    const { name, size = 0, groups = Math.ceil(size / GROUP_SIZE), fault, work = 0 } = kernel;
    if (groups === 0) return;
    const bindings = this.#bindingsOf(kernel);
    const usesFaults = fault !== undefined || kernel.readsFaults;
    const [serial = 0, ...raised] = fault ? this.faults.open(fault) : [];
    const parameters = { size, zero: 0, serial, ...kernel.parameters };

    const key = `${name} ${kernel.variant} ${bindings.map(({ type }) => type)}`;
    if (!this.#pipelines.has(key)) {
      const declared = usesFaults ? [...bindings, { name: "faults", type: "atomic<i32>", writable: true }] : bindings;
      this.#pipelines.set(key, this.#compile(kernel, parameters, declared));
    }
    const rows = Math.ceil(groups / queue.device.limits.maxComputeWorkgroupsPerDimension);
    const buffers = [...bindings.map(({ storage }) => storage.buffer), ...usesFaults ? [this.faults.buffer] : []];
    const words = wordsOf(Object.values(parameters));
    queue.dispatch(this.#pipelines.get(key)!, words, buffers, [Math.ceil(groups / rows), rows], work);

    const guard = bindings.find(({ storage }) => storage.isGuard)?.storage;
    const pendingChecks = guard?.pendingChecks ??
      mergeChecks([raised, ...bindings.map(({ storage }) => storage.pendingChecks)]);
    for (const { storage } of bindings.filter(({ writable }) => writable)) {
      storage.written = queue.batch;
      storage.pendingChecks = pendingChecks;
      storage.known = undefined;
    }
  }

  #bindingsOf(kernel: Kernel): Binding[] {
    return (["reads", "writes", "atomics"] as const).flatMap((access) =>
      Object.entries(kernel[access] ?? {}).map(([name, storage]) => {
        const failure = this.queue.failureOf((storage as GpuStorage).written);
        if (failure) throw failure;
        const type = access === "atomics" ? "atomic<i32>" : kernel.raw ? "i32" : wgslType(storage.dtype);
        return { name, type, writable: access !== "reads", storage: storage as GpuStorage };
      })
    );
  }

  #compile(
    kernel: Kernel,
    parameters: Record<string, Parameter>,
    bindings: Omit<Binding, "storage">[],
  ) {
    const { device } = this.queue;
    const typeOf = (value: Parameter) => typeof value === "number" ? "i32" : "axes" in value ? "Axes" : "vec3i";
    const code = [
      `struct Parameters { ${
        Object.entries(parameters).map(([name, value]) => `${name}: ${typeOf(value)}`).join(", ")
      } }`,
      "@group(0) @binding(0) var<uniform> p: Parameters;",
      ...bindings.map(({ name, type, writable }, i) =>
        `@group(0) @binding(${i + 1}) var<storage, ${writable ? "read_write" : "read"}> ${name}: array<${type}>;`
      ),
      COMMON,
      kernel.fault || kernel.readsFaults ? FAULT : "",
      kernel.source(),
      kernel.groups === undefined ? EACH : "",
    ].join("\n");
    return this.queue.watch(`compiling the kernel for ${kernel.name}`, () => {
      // An inferred layout would leave out any buffer that this variant does not use.
      const types = [
        "uniform" as const,
        ...bindings.map(({ writable }) => writable ? "storage" as const : "read-only-storage" as const),
      ];
      const layout = device.createBindGroupLayout({
        entries: types.map((type, binding) => ({ binding, visibility: COMPUTE_STAGE, buffer: { type } })),
      });
      const compute = { module: device.createShaderModule({ label: kernel.name, code }), entryPoint: "main" };
      return {
        layout,
        pipeline: device.createComputePipeline({
          label: kernel.name,
          layout: device.createPipelineLayout({ bindGroupLayouts: [layout] }),
          compute,
        }),
      };
    });
  }

  copy(from: View, to: View): void {
    this.run({
      name: "copy",
      source: () =>
        "fn each(i: i32) { y[p.y_offset + offset_in(p.y_axes, i)] = x[p.x_offset + offset_in(p.x_axes, i)]; }",
      parameters: { x_offset: from.offset, y_offset: to.offset, x_axes: axesOf(from), y_axes: axesOf(to) },
      reads: { x: from.storage },
      writes: { y: to.storage },
      raw: true,
      size: to.size,
    });
  }

  denseCopy(view: View): View {
    const copy = new View(this.allocate(view.storage.dtype, view.size), view.shape);
    this.copy(view, copy);
    return copy;
  }

  dense(view: View): View {
    return view.dense ? view : this.denseCopy(view);
  }

  /** The same values in at most `count` buffers: the smallest views are copied into one. */
  inFewBuffers(views: readonly View[], count: number): View[] {
    // A guard must be bound itself to have its effect on pending checks.
    const priority = (storage: Storage) => (storage as GpuStorage).isGuard ? Number.MAX_VALUE : storage.size;
    const storages = [...new Set(views.map(({ storage }) => storage))].sort((a, b) => priority(b) - priority(a));
    if (storages.length <= count) return [...views];
    const packed = views.filter(({ storage }) => storages.indexOf(storage) >= count - 1);
    const shared = this.allocate("int32", packed.reduce((total, { size }) => total + size, 0));
    let end = 0;
    return views.map((view) => {
      if (!packed.includes(view)) return view;
      const copy = new View(shared, view.shape, undefined, (end += view.size) - view.size);
      this.copy(view, copy);
      return copy;
    });
  }
}
