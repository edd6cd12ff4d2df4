// Double-precision functions, imported from the runtime's own Math. Compiled in, their tables would double the download.
export declare function cos(x: f64): f64;
export declare function exp(x: f64): f64;
export declare function expm1(x: f64): f64;
export declare function log(x: f64): f64;
export declare function log1p(x: f64): f64;
export declare function pow(x: f64, y: f64): f64;
export declare function sin(x: f64): f64;
export declare function tanh(x: f64): f64;
