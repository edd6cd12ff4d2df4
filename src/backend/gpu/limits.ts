// What Fluxion asks of an adapter. What one reports may not all be usable at once: on Metal, wgpu offers all 31 slots
// as storage buffers, and then takes the uniforms and the sizes of arrays from the same 31.

/** For each limit, the least that the kernels can run with, and the most that they will use. */
const NEEDS = {
  // Beyond the most, a formula's inputs are packed together. A chain of optimiser rules fits without that.
  maxStorageBuffersPerShaderStage: { least: 8, most: 12 },
  // Compatibility mode gives 128 unless asked.
  maxComputeInvocationsPerWorkgroup: { least: 256, most: 256 },
  maxComputeWorkgroupSizeX: { least: 256, most: 256 },
  maxStorageBufferBindingSize: { least: 2 ** 27, most: 2 ** 31 },
  maxBufferSize: { least: 2 ** 27, most: 2 ** 31 },
};

type Limit = keyof typeof NEEDS;
export type Limits = Record<Limit, number>;

const LIMITS = Object.keys(NEEDS) as Limit[];

/** As much of what is `offered` as the kernels will use. */
export function usableLimits(offered: Limits): Limits {
  return Object.fromEntries(LIMITS.map((limit) => [limit, Math.min(offered[limit], NEEDS[limit].most)])) as Limits;
}

export function checkLimits(limits: Limits): void {
  const short = LIMITS.find((limit) => limits[limit] < NEEDS[limit].least);
  if (short) throw new Error(`its ${short} is ${limits[short]}, and the kernels need ${NEEDS[short].least}`);
}
