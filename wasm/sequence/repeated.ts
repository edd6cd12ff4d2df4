// A product whose right operand is the same at every step of a sequence.

import { SCRATCH_BYTES } from "../../src/backend/cpu/protocol";
import { suitsBlas } from "../product/blas";
import { gemm, GEMM_SCRATCH_BYTES } from "../product/gemm";
import { DEPTH, multiplyPanels } from "../product/gemm_dense";
import { partOf } from "../product/matrix";
import { pack, packedAt } from "../product/packing";
import { scratch } from "../runtime/context";

/** It is packed once, if it fits the scratch. */
@unmanaged
export class Repeated {
  b: v128;
  n: usize;
  k: usize;
  isPacked: bool;

  /** For products of about `m` rows. */
  static of(b: v128, m: usize, k: usize, n: usize): Repeated {
    const self = changetype<Repeated>(scratch + GEMM_SCRATCH_BYTES);
    self.b = b;
    self.n = n;
    self.k = k;
    self.isPacked = self.fits && !suitsBlas(m, n, k);
    for (let done: usize = 0; self.isPacked && done < k; done += DEPTH) {
      pack(self.slice(done), partOf(b, done, 0), min(DEPTH, k - done), n);
    }
    return self;
  }

  get fits(): bool {
    return <u64> (this.n + 8) * this.k * 4 + GEMM_SCRATCH_BYTES + 64 <= <u64> SCRATCH_BYTES;
  }

  slice(done: usize): usize {
    return changetype<usize>(this) + 64 + (done * ((this.n + 7) & ~7) << 2);
  }

  /** C = start + A·B for `m` rows of A. */
  multiply(m: usize, a: v128, c: v128, start: v128): void {
    if (!this.isPacked) return gemm(m, this.n, this.k, a, this.b, c, start, -Infinity);
    for (let done: usize = 0; done < this.k; done += DEPTH, start = c) {
      const depth = min(DEPTH, this.k - done);
      multiplyPanels(m, this.n, depth, partOf(a, 0, done), packedAt(this.slice(done), depth), c, start, -Infinity);
    }
  }
}
