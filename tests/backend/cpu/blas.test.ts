// Each test starts a process of its own, as a BLAS is for the whole engine.
import assert from "node:assert/strict";
import { mkdirSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { test } from "node:test";
import { pathToFileURL } from "node:url";
import { candidates } from "../../../src/backend/cpu/blas/library.ts";
import { openLibrary } from "../../../src/host.ts";
import {
  attempt,
  commandFor,
  evaluate,
  inFolder,
  ROOT,
  run,
  SLOW,
  testOnce,
  testWith,
  THIS_RUNTIME,
} from "../../support/processes.ts";

const isInstalled = openLibrary(candidates()[0], { cblas_sgemm: ["void"] }) !== undefined;
const testWithBlas = (name, body) => testWith(isInstalled, "install Debian's libopenblas0-pthread", name, body);
const permissions = ["--allow-ffi"];

testWithBlas("the op, layer and twin tables pass on BLAS, on one and two threads", () => {
  const calls = JSON.parse(
    run(commandFor(THIS_RUNTIME, "tests/programs/with_blas.js", [...permissions, "--allow-read=src"])),
  );
  assert.ok(calls[4] > 1000 && calls[8] > 100, JSON.stringify(calls));
});

testWithBlas("every kind of layer reaches BLAS, and strides that it cannot take stay in WebAssembly", async () => {
  const counts = await evaluate(
    `const { native } = await import("${pathToFileURL(join(ROOT, "src/backend/cpu/engine.ts"))}");
    await fx.useBlas();
    fx.configure({ threads: 1 });
    let calls = 0;
    const { gemm } = native.blas;
    native.blas.gemm = (...words) => (calls++, gemm(...words));
    const count = (f) => (calls = 0, f(), calls);
    const x = fx.randn([16, 64, 64]), images = fx.randn([2, 16, 24, 24]), square = fx.randn([128, 128]).mul(4).round();
    const odd = [square.flip(0), square.slice(null, [null, null, 2]).repeat(2, 1).slice([0, 1]).broadcastTo([128, 128])];
    const exact = odd.map((a) => [count(() => a.matmul(square)), a.matmul(square).allClose(a.add(0).matmul(square))]);
    answer([exact, [
      () => new fx.Conv([3, 3], 16, 16, { stride: 2 })(images),
      () => new fx.Conv([1, 1], 16, 16)(images),
      () => fx.dotProductAttention(x, x, x),
      () => new fx.GRU(1, 64)(x.slice(null, null, [0, 1])),
      () => fx.f64(square).matmul(square),
    ].map(count)]);`,
    { permissions: [...permissions, "--allow-read"] },
  );
  assert.deepEqual(counts[0], [[0, true], [0, true]]);
  assert.ok(counts[1].every((calls) => calls > 0), String(counts[1]));
});

const NAIVE = `
  #define GEMM(name, T) void name(int order, int ta, int tb, INT m, INT n, INT k, T alpha, T *a, INT lda, T *b, INT ldb, T beta, T *c, INT ldc) { \\
    for (INT i = 0; i < m; i++) for (INT j = 0; j < n; j++) { \\
      T sum = beta ? c[i * ldc + j] : 0; \\
      for (INT l = 0; l < k; l++) sum += a[ta == 111 ? i * lda + l : l * lda + i] * b[tb == 111 ? l * ldb + j : j * ldb + l]; \\
      c[i * ldc + j] = sum + (WRONG); \\
    } \\
  }
  GEMM(cblas_sgemm, float)
  GEMM(cblas_dgemm, double)
  float cblas_sdot(INT n, float *x, INT incx, float *y, INT incy) { return n > 0 ? *x * *y : 0; }`;

const FLAWS = [
  [["-DINT=int", "-DWRONG=0"], /slower than WebAssembly/],
  [["-DINT=long", "-DWRONG=0"], /64-bit integers/],
  [["-DINT=int", "-DWRONG=i==100&&j==7&&tb!=111"], /computed a product wrongly/],
];

testWith(
  isInstalled && attempt(["gcc", "--version"]).status === 0,
  "install Debian's gcc and libopenblas0-pthread",
  "a library that is slow, wide, wrong or missing is refused, and the engine stays as it was",
  () =>
    inFolder({ "naive.c": NAIVE }, async (cwd) => {
      const libraries = FLAWS.map(([flags], i) => {
        run(["gcc", "-O2", "-shared", "-fPIC", ...flags, "naive.c", "-o", `${i}.so`], { cwd });
        return join(cwd, `${i}.so`);
      });
      const [messages, before, after] = await evaluate(
        `const before = await fx.useBlas(), messages = [];
        for (const library of ${JSON.stringify([...libraries, join(cwd, "absent.so")])}) {
          messages.push(await fx.useBlas({ library }).catch((error) => error.message));
        }
        answer([messages, before, fx.info().blas]);`,
        { permissions },
      );
      [...FLAWS.map(([, message]) => message), /no library.*Install OpenBLAS/].forEach((wanted, i) =>
        assert.match(messages[i], wanted)
      );
      assert.equal(after, before);
    }),
);

const testWithGcc = (name, body) =>
  testWith(attempt(["gcc", "--version"]).status === 0, "install Debian's gcc", name, body);

function compile(cwd, source, output, ...flags) {
  run(["gcc", "-shared", "-fPIC", "-DINT=int", source, "-o", output, ...flags], { cwd });
  return join(cwd, output);
}

testWithGcc(
  "a library that will not load is refused with the loader's reason",
  () =>
    inFolder({ "naive.c": NAIVE, "empty.c": "int unused;", "text.so": "text ".repeat(99) }, async (cwd) => {
      const dependency = compile(cwd, "empty.c", "libneeded.so");
      const needy = compile(cwd, "naive.c", "needy.so", "-DWRONG=0", "-L.", "-Wl,--no-as-needed", "-lneeded");
      const messages = await evaluate(
        `const libraries = ${JSON.stringify([needy, dependency, join(cwd, "text.so")])};
      answer(await Promise.all(libraries.map((library) => fx.useBlas({ library }).catch(String))));`,
        { permissions },
      );
      [/libneeded\.so: cannot open/, /would not load.*cblas_[sd]gemm/, /invalid ELF header/].forEach((wanted, i) =>
        assert.match(messages[i], wanted)
      );
    }),
);

/** Each maker's way to set the threads, and to read them. */
const THREADED = `${NAIVE}
  static int counts[4] = { 5, 6, 7, 8 };
  int count(int i) { return counts[i]; }
  void openblas_set_num_threads(int n) { counts[0] = counts[1] = n; }
  int openblas_get_num_threads() { return counts[0]; }
  void omp_set_num_threads(int n) { counts[1] = n; }
  int omp_get_max_threads() { return counts[1]; }
  int MKL_Set_Num_Threads_Local(int n) { int old = counts[2]; counts[2] = n; return old; }
  int MKL_Get_Max_Threads() { return counts[2]; }
  void bli_thread_set_num_threads(long n) { counts[3] = n; }
  long bli_thread_get_num_threads() { return counts[3]; }`;

testWithGcc(
  "a refused library keeps its threads, and one that is taken has one",
  () =>
    inFolder({ "threaded.c": THREADED }, async (cwd) => {
      const libraries = [1, 0].map((error) => compile(cwd, "threaded.c", `${error}.so`, `-DWRONG=${error}`));
      const counts = await evaluate(
        `const { openLibrary } = await import("${pathToFileURL(join(ROOT, "src/host.ts"))}"), counts = [];
      for (const library of ${JSON.stringify(libraries)}) {
        const { count } = openLibrary(library, { count: ["i32", "i32"] });
        await fx.useBlas({ library }).catch(() => {});
        counts.push([0, 1, 2, 3].map((i) => count(i)));
      }
      answer(counts);`,
        { permissions: [...permissions, "--allow-read"] },
      );
      assert.deepEqual(counts, [[5, 6, 7, 8], [1, 1, 1, 1]]);
    }),
);

testWithGcc(
  "MKL 2026 is found in a conda environment, when the system's libraries are of no use",
  () =>
    inFolder({ "threaded.c": THREADED }, async (cwd) => {
      for (const folder of ["lib", "system"]) mkdirSync(join(cwd, folder));
      compile(cwd, "threaded.c", "lib/libmkl_rt.so.3", "-DWRONG=0");
      // The loader finds these first, and goes no further.
      for (const name of candidates().filter((name) => !name.includes("/"))) {
        writeFileSync(join(cwd, "system", name), "");
      }
      const found = await evaluate("answer(await fx.useBlas());", {
        permissions: [...permissions, "--allow-env=CONDA_PREFIX"],
        env: { CONDA_PREFIX: cwd, LD_LIBRARY_PATH: join(cwd, "system") },
      });
      assert.equal(found, "Intel MKL");
    }),
);

const ATTEMPT =
  "answer([await fx.useBlas().catch((error) => error.message), fx.info().blas, fx.ones([3]).sum().item()])";

testOnce("without permission, useBlas says what to allow", async () => {
  const [message, ...state] = await evaluate(ATTEMPT);
  assert.match(message, /useBlas: .*--allow-ffi/);
  assert.deepEqual(state, [null, 3]);
});

test("in Node, useBlas says where it works", SLOW, () => {
  const script = `import * as fx from "./dist/fluxion.js"; const answer = console.log; ${ATTEMPT}`;
  assert.match(run(["node", "--input-type=module", "-e", script]), /only Deno and Bun[^]*null,\s+3/);
});
