// Stand-ins for other systems' adapters. The real adapter does the work, and what theirs would refuse is noted.

/** What a device gets unless it asks for more. */
const CORE = {
  maxStorageBuffersPerShaderStage: 8,
  maxComputeInvocationsPerWorkgroup: 256,
  maxComputeWorkgroupSizeX: 256,
  maxComputeWorkgroupSizeY: 256,
  maxComputeWorkgroupStorageSize: 16384,
  maxComputeWorkgroupsPerDimension: 65535,
  maxUniformBufferBindingSize: 65536,
  maxStorageBufferBindingSize: 2 ** 27,
  maxBufferSize: 2 ** 28,
};

const workgroups = (size) => ({
  maxComputeInvocationsPerWorkgroup: size,
  maxComputeWorkgroupSizeX: size,
  maxComputeWorkgroupSizeY: size,
});
const buffers = (count, bindingBytes, bytes = bindingBytes) => ({
  maxStorageBuffersPerShaderStage: count,
  maxStorageBufferBindingSize: bindingBytes,
  maxBufferSize: bytes,
});
const DESKTOP = { ...CORE, ...workgroups(1024), maxComputeWorkgroupStorageSize: 32768 };

/** Dawn's defaults for compatibility mode, in the version that had the lowest. */
export const COMPATIBILITY = {
  ...CORE,
  ...workgroups(128),
  maxStorageBuffersPerShaderStage: 4,
  maxUniformBufferBindingSize: 16384,
};

/** From wgpu-hal's adapter.rs for each API, and Dawn's Limits.cpp. Vulkan's are the driver's own, so these are extremes. */
export const SYSTEMS = {
  "wgpu on Metal": { offered: { ...DESKTOP, ...buffers(31, 2 ** 32 - 4, 2 ** 33) }, slots: 31 },
  "wgpu on Direct3D 12": { offered: { ...DESKTOP, ...buffers(16, 2 ** 31 - 1) } },
  "a generous Vulkan driver": { offered: { ...DESKTOP, ...buffers(2 ** 20, 2 ** 31, 2 ** 40) } },
  "Dawn's lowest tier": { offered: CORE },
  "Dawn's highest tier": { offered: { ...DESKTOP, ...buffers(8, 2 ** 32 - 4, 2 ** 32) } },
  "compatibility mode": {
    offered: { ...COMPATIBILITY, ...workgroups(256), ...buffers(8, 2 ** 27) },
    defaults: COMPATIBILITY,
  },
};

/** The sizes of a shader's workgroup, which may be named constants. */
function workgroupOf(code) {
  const sizes = code.match(/@workgroup_size\(([^)]*)\)/)[1].split(",").map((size) => size.trim());
  return sizes.map((size) => Number(size) || Number(code.match(new RegExp(`const ${size} = (\\d+)`))[1]));
}

/** A `gpu` for `gpuDevice`, with what it was asked for and the limits that were passed. `rewrite` alters each shader. */
export function standIn({ offered, defaults = CORE, slots = Infinity, rewrite = (code) => code }) {
  const breaches = new Set();
  const asked = {};
  const limits = { ...defaults };
  const within = (name, value, limit = limits[name]) => value <= limit || breaches.add(`${name}: ${value} > ${limit}`);
  const before = (object, method, check) => {
    const original = object[method].bind(object);
    object[method] = (...args) => (check(...args), original(...args));
    return object;
  };
  const after = (object, method, change) => {
    const original = object[method].bind(object);
    object[method] = (...args) => change(original(...args));
    return object;
  };

  async function requestDevice({ requiredLimits }) {
    Object.assign(asked, requiredLimits);
    for (const [name, value] of Object.entries(requiredLimits)) {
      within(name, value, offered[name]);
      limits[name] = Math.max(limits[name], value);
    }
    // The real device checks alignments and workgroup storage itself, at WebGPU's defaults, which all systems meet.
    const real = await navigator.gpu.requestAdapter();
    const { maxStorageBuffersPerShaderStage } = real.limits;
    const device = await real.requestDevice({ requiredLimits: { maxStorageBuffersPerShaderStage } });
    before(device, "createBuffer", ({ size }) => within("maxBufferSize", size));
    before(device, "createBindGroupLayout", ({ entries }) => {
      within("maxStorageBuffersPerShaderStage", entries.filter(({ buffer }) => buffer.type !== "uniform").length);
      within("slots, with one for the sizes of arrays", entries.length + 1, slots);
    });
    before(device, "createBindGroup", ({ entries: [uniforms, ...storage] }) => {
      within("maxUniformBufferBindingSize", uniforms.resource.size);
      for (const { resource } of storage) within("maxStorageBufferBindingSize", resource.buffer.size);
    });
    before(device, "createShaderModule", (descriptor) => {
      const [x, y = 1] = workgroupOf(descriptor.code);
      within("maxComputeWorkgroupSizeX", x);
      within("maxComputeWorkgroupSizeY", y);
      within("maxComputeInvocationsPerWorkgroup", x * y);
      descriptor.code = rewrite(descriptor.code);
    });
    const checkCounts = (...counts) => within("maxComputeWorkgroupsPerDimension", Math.max(...counts));
    const watchPass = (pass) => before(pass, "dispatchWorkgroups", checkCounts);
    after(device, "createCommandEncoder", (encoder) => after(encoder, "beginComputePass", watchPass));
    return Object.defineProperty(device, "limits", { value: limits });
  }

  const adapter = { info: { description: "a stand-in" }, limits: offered, requestDevice };
  return { gpu: { requestAdapter: () => adapter }, asked, breaches };
}
