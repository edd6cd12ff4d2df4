// A float32 matrix as a value: its address and two strides in bytes, in the lanes of one vector.

export class Matrix {
  @inline
  static of(address: usize, down: usize, across: usize = 4): v128 {
    return i32x4(<i32> address, <i32> down, <i32> across, 0);
  }

  /** No matrix. Every part of it has the address 0 too. */
  @inline
  static none(): v128 {
    return i32x4.splat(0);
  }

  @inline
  static address(x: v128): usize {
    return <usize> i32x4.extract_lane(x, 0);
  }

  /** From one row to the next. */
  @inline
  static down(x: v128): usize {
    return <usize> i32x4.extract_lane(x, 1);
  }

  /** From one column to the next. */
  @inline
  static across(x: v128): usize {
    return <usize> i32x4.extract_lane(x, 2);
  }

  /** The address of a row. */
  @inline
  static row(x: v128, index: usize): usize {
    return Matrix.address(x) + index * Matrix.down(x);
  }

  @inline
  static transposed(x: v128): v128 {
    return v128.shuffle<i32>(x, x, 0, 2, 1, 3);
  }
}

/** The part of a matrix that starts at a row and column. */
export function partOf(x: v128, row: usize, column: usize): v128 {
  return i32x4.replace_lane(x, 0, <i32> (Matrix.address(x) + row * Matrix.down(x) + column * Matrix.across(x)));
}
