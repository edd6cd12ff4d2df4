// One test module made of the files in TEST_FILES, so that they load the library and open the GPU once between them.
import process from "node:process";
import { test } from "node:test";
import { pathToFileURL } from "node:url";

for (const file of JSON.parse(process.env.TEST_FILES!)) {
  // Deno would drop the error, once any test has been registered.
  await import(pathToFileURL(file).href).catch((error) => test(`${file} loads`, () => Promise.reject(error)));
}
