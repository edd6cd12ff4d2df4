// QR, eigenvalues and singular values of one matrix, by reflections and rotations in float64.

/** A matrix as a list of its columns, or of its rows. */
export type Vectors = Float64Array[];

/** Each iteration converges in under ten rounds or so. One that reaches this many gives up, and returns nothing. */
const MAX_ROUNDS = 60;

function dot(x: Float64Array, y: Float64Array, start = 0): number {
  let sum = 0;
  for (let i = start; i < x.length; i++) sum += x[i] * y[i];
  return sum;
}

function addMultiple(y: Float64Array, factor: number, x: Float64Array, start: number): void {
  for (let i = start; i < x.length; i++) y[i] += factor * x[i];
}

function rotate(x: Float64Array, y: Float64Array, cos: number, sin: number): void {
  for (let i = 0; i < x.length; i++) {
    const held = x[i];
    x[i] = cos * held - sin * y[i];
    y[i] = sin * held + cos * y[i];
  }
}

/** Clears `x` after `start`, and gives the v for which I − v·vᵀ does that. */
function reflector(x: Float64Array, start: number): Float64Array {
  const v = new Float64Array(x.length);
  if (x.every((value, i) => i <= start || value === 0)) return v;
  const largest = x.subarray(start).reduce((most, value) => Math.max(most, Math.abs(value)), 0);
  for (let i = start; i < x.length; i++) v[i] = x[i] / largest;
  const length = Math.sqrt(dot(v, v)) * (v[start] < 0 ? -1 : 1);
  v[start] += length;
  x.fill(0, start)[start] = -length * largest;
  const scale = Math.sqrt(length * v[start]);
  return v.map((value) => value / scale);
}

/** The first `count` columns of the product of reflections, of which the ith starts at i + `offset`. */
function productOf(reflectors: Vectors, count: number, length: number, offset: number): Vectors {
  return Array.from({ length: count }, (_, j) => {
    const column = new Float64Array(length);
    column[j] = 1;
    for (let i = j - offset; i >= 0; i--) addMultiple(column, -dot(reflectors[i], column, i), reflectors[i], i);
    return column;
  });
}

/** Turns the columns of a matrix that is not wide into those of R, and gives those of Q. */
export function triangularise(columns: Vectors): Vectors {
  const reflectors = columns.map((column, i) => {
    const v = reflector(column, i);
    for (const later of columns.slice(i + 1)) addMultiple(later, -dot(v, later, i), v, i);
    return v;
  });
  return productOf(reflectors, columns.length, columns[0].length, 0);
}

const ascending = (keys: number[]) => keys.map((_, i) => i).sort((i, j) => keys[i] - keys[j]);

/** Reduces a symmetric matrix to three diagonals, and then takes implicit QL steps with Wilkinson's shift. */
export function diagonalise(a: Vectors): [values: number[], vectors: Vectors] | undefined {
  const n = a.length;
  const reflectors = a.slice(0, -1).map((row, i) => {
    const v = reflector(row, i + 1);
    const w = v.map((_, j) => j > i ? dot(a[j], v, i) : 0);
    addMultiple(w, -dot(w, v) / 2, v, i);
    for (let j = i + 1; j < n; j++) {
      addMultiple(a[j], -v[j], w, i);
      addMultiple(a[j], -w[j], v, i);
    }
    return v;
  });
  const vectors = productOf(reflectors, n, n, 1);
  const values = a.map((row, i) => row[i]);
  const beside = a.map((row, i) => row[i + 1] ?? 0);
  const negligible = Number.EPSILON * Math.max(...values.map((value, i) => Math.abs(value) + Math.abs(beside[i])));

  let rounds = 0;
  for (let first = 0; first < n;) {
    let last = first;
    while (Math.abs(beside[last]) > negligible) last++;
    if (last === first) {
      first++;
      continue;
    }
    if (++rounds > MAX_ROUNDS * n) return;
    const gap = (values[first + 1] - values[first]) / (2 * beside[first]);
    let lead = values[last] - values[first] + beside[first] / (gap + Math.hypot(gap, 1) * (gap < 0 ? -1 : 1));
    let [cos, sin, change] = [1, 1, 0];
    for (let i = last - 1; i >= first; i--) {
      const bulge = sin * beside[i];
      const kept = cos * beside[i];
      const radius = beside[i + 1] = Math.hypot(bulge, lead);
      [cos, sin] = radius ? [lead / radius, bulge / radius] : [1, 0];
      const lower = values[i + 1] - change;
      const mixed = (values[i] - lower) * sin + 2 * cos * kept;
      change = sin * mixed;
      values[i + 1] = lower + change;
      lead = cos * mixed - kept;
      rotate(vectors[i], vectors[i + 1], cos, sin);
    }
    values[first] -= change;
    beside[first] = lead;
    beside[last] = 0;
  }
  const order = ascending(values);
  return [order.map((i) => values[i]), order.map((i) => vectors[i])];
}

/** One sweep of Jacobi's rotations, which `followers` undergo too. Says whether the rows were orthogonal already. */
function sweep(rows: Vectors, followers: Vectors): boolean {
  const squares = rows.map((row) => dot(row, row));
  const tolerance = Number.EPSILON * Math.sqrt(rows.length) * 2;
  const negligible = Number.EPSILON ** 4 * Math.max(...squares);
  let isDone = true;
  for (let i = 0; i < rows.length; i++) {
    for (let j = i + 1; j < rows.length; j++) {
      const overlap = dot(rows[i], rows[j]);
      if (Math.abs(overlap) <= Math.max(negligible, tolerance * Math.sqrt(Math.abs(squares[i] * squares[j])))) continue;
      isDone = false;
      const angle = Math.atan(2 * overlap / (squares[j] - squares[i])) / 2;
      for (const x of [rows, followers]) rotate(x[i], x[j], Math.cos(angle), Math.sin(angle));
      squares[i] -= Math.tan(angle) * overlap;
      squares[j] += Math.tan(angle) * overlap;
    }
  }
  return isDone;
}

/** For the columns of a matrix that is not wide. It is Q·R, and the rows of R are rotated until they are orthogonal. */
export function singularVectors(columns: Vectors): [u: Vectors, s: number[], v: Vectors] | undefined {
  const u = triangularise(columns);
  const rows = columns.map((_, i) => Float64Array.from(columns, (column) => column[i]));
  for (let rounds = 0; !sweep(rows, u); rounds++) if (rounds === MAX_ROUNDS) return;
  const lengths = rows.map((row) => Math.sqrt(dot(row, row)));
  const order = ascending(lengths).reverse();
  const sorted = order.map((i) => rows[i]);
  // Unlike dividing by their lengths, this finds directions for rows of zeros.
  const v = triangularise(sorted).map((column, i) => sorted[i][i] < 0 ? column.map((value) => -value) : column);
  return [order.map((i) => u[i]), order.map((i) => lengths[i]), v];
}
