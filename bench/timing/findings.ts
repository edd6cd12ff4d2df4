// What each contender said that it runs on, and which were missing. It is printed as it is found, and kept with the figures.

/** For each finding, the cores that were busy in each turn. */
const findings = new Map<string, number[]>();

export function notePeer(finding: string): void {
  if (findings.has(finding)) return;
  findings.set(finding, []);
  console.error(`  ${finding}`);
}

export const noteAbsent = (peer: string, remedy: string): void => notePeer(`${peer} is ABSENT: ${remedy}`);

export function noteCores(description: string, cores: number): void {
  findings.get(description)?.push(cores);
}

/** Those since the last call, as sentences. */
export function takeFindings(): string[] {
  const sentences = [...findings].map(([finding, cores]) => {
    const usual = cores.toSorted((a, b) => a - b)[cores.length >> 1];
    return usual ? `${finding}. Cores busy: ${usual.toFixed(1)}.` : `${finding}.`;
  });
  findings.clear();
  return sentences.sort();
}
