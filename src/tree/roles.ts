// What a model remembers about its fields: those that it wrote while it ran, and those that must not train.

/**
 * A `"state"` field holds no parameters. A `"kept"` one, whose tensors were passed to `keep`, may hold parameters that
 * were made on first use, so it trains if the optimiser was set up for it. A `"fixed"` one is a weight under an
 * adapter, which never trains. An `"added"` one is a weight that the second release's checkpoints lack, and a `"retired"` one
 * is absent, but was a weight in them.
 */
export type Role = "state" | "kept" | "fixed" | "added" | "retired";

/** By key. It is replaced, never changed, so copies of a node can share it. */
export type Roles = ReadonlyMap<unknown, Role>;

/** A hidden property rather than a WeakMap, so that it is seen through proxies. */
const ROLES = Symbol("roles");

export function rolesOf(node: object): Roles | undefined {
  return (node as { [ROLES]?: Roles })[ROLES];
}

export function setRoles(node: object, roles: Roles | undefined): void {
  if (roles !== rolesOf(node)) Reflect.defineProperty(node, ROLES, { value: roles, configurable: true });
}

export function setRole(node: object, key: unknown, role: Role | undefined): void {
  if (rolesOf(node)?.get(key) === role) return;
  const roles = new Map(rolesOf(node));
  if (role) roles.set(key, role);
  else roles.delete(key);
  setRoles(node, roles);
}
