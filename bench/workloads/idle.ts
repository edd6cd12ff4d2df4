// Prints the milliseconds of CPU used in a second of rest, after work that started the threads.
import process from "node:process";
import { configure, randn, scope } from "../../mod.ts";

const rest = (milliseconds: number) => new Promise((resolve) => setTimeout(resolve, milliseconds));
const used = () => (process.cpuUsage().user + process.cpuUsage().system) / 1000;

configure({ threads: 2 });
const a = randn([512, 512]);
for (let i = 0; i < 200; i++) scope(() => void a.matmul(a));
await rest(500);
const before = used();
await rest(1000);
console.log(used() - before);
