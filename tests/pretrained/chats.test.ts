// A generator's tokens and loss, for texts and chats, against transformers.
import assert from "node:assert/strict";
import { readFileSync, rmSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { test } from "node:test";
import { Template } from "@huggingface/jinja";
import { Tokenizer } from "@huggingface/tokenizers";
import * as fx from "../../mod.ts";
import { assertClose } from "../support/close.ts";
import { testOnEachDevice, valuesOf } from "../support/devices.ts";
import { fixture, jsonIn, withChanged } from "../support/pretrained.ts";

const load = (source = fixture("llama")) => fx.loadPretrained("text-generation", source, { Tokenizer, Template });
const { texts, chats, question } = jsonIn(fixture("llama", "texts.json"));
const TEMPLATE = readFileSync(fixture("llama", "chat_template.jinja"), "utf8");
const END = 2;

const withTemplate = (template) =>
  withChanged("llama", {}, (folder) => {
    writeFileSync(join(folder, "chat_template.jinja"), template);
    return load(folder);
  });

function rowsOf({ ids, mask }) {
  const kept = mask.toArray();
  return ids.toArray().map((row, i) => row.filter((_, j) => kept[i][j]));
}

test("the first token is added once, by the tokeniser to a text and by the template to a chat", async () => {
  const model = await load();
  assert.deepEqual(rowsOf(model.tokenise(texts.inputs)), texts.ids);
  assert.deepEqual(rowsOf(model.tokenise(chats.inputs)), chats.ids);
  assert.deepEqual(model.tokenise(chats.inputs[0].slice(0, 3)).ids.toArray(), [question]);
});

testOnEachDevice("the loss of texts is of every next token, and that of chats of the assistant's", async (device) => {
  const model = await device(await load());
  for (
    const [batch, { loss, count }] of [[texts.inputs, texts], [model.tokenise(texts.inputs), texts], [
      chats.inputs,
      chats,
    ]]
  ) {
    assertClose(await valuesOf(model.loss(batch)), [loss], 0, 1e-5);
    assert.deepEqual(await valuesOf(model.countTargets(batch)), [count]);
  }
});

test("the end token carries loss, though it is the pad token", async () => {
  const model = await load();
  const silent = [{ role: "user", content: "hi" }, { role: "assistant", content: "" }];
  const surprise = -fx.logSoftmax(model(silent.slice(0, 1))).slice(-1, END).item();
  assertClose(model.loss([silent]), [surprise], 0, 1e-5);
  const tokens = model.tokenise(["no</s>", "a cat sat"]);
  assert.equal(tokens.ids.slice(0, 0).item(), END);
  assert.equal(model.countTargets(tokens).item(), tokens.mask.sum().item() - 2);
});

test("a model that trains on chats from a loader gives their replies, and stops", async () => {
  fx.seed(1);
  const model = await load();
  const replies = ["ten", "é 🙂"];
  const asked = ["one", "hi"].map((content) => [{ role: "user", content }]);
  const loader = new fx.DataLoader({
    chats: asked.map((chat, i) => [...chat, { role: "assistant", content: replies[i] }]),
  }, { batchSize: 2 });
  await fx.train((m, { chats }) => m.loss(chats), model, loader, new fx.Adam(0.03), { epochs: 150 });
  assert.deepEqual(await model.generate(asked), replies);
});

test("with countTargets as the batches' weight, their mean is that of all the tokens", async () => {
  const model = await load();
  const loader = new fx.DataLoader({ chats: chats.inputs }, { batchSize: 1 });
  const batchWeight = ({ chats }) => model.countTargets(chats);
  const { loss } = await fx.evaluate((m, { chats }) => m.loss(chats), model, loader, { batchWeight });
  assertClose([loss], [chats.loss], 0, 1e-5);
});

test("a loader of a bare list, which would train on the first of each batch, is refused", async () => {
  const training = fx.train(
    (m, batch) => m.loss(batch),
    await load(),
    new fx.DataLoader(chats.inputs, { batchSize: 2 }),
    new fx.Adam(),
  );
  await assert.rejects(training, /got one alone.*new DataLoader\(\{ chats \}\)/);
});

test("replies are found when the template writes the last one otherwise, as Qwen3's does", async () => {
  const thought = "('..' if loop.last and message.role == 'assistant' else '')";
  const model = await withTemplate(TEMPLATE.replace("message.content", `${thought} + message.content`));
  assert.equal(model.countTargets(chats.inputs).item(), chats.count + 2 * chats.inputs.length);
});

test("a template with the line ends of another system gives the same tokens, as in Python", async () => {
  for (const lineEnd of ["\r\n", "\r"]) {
    const model = await withTemplate(`${TEMPLATE}\n`.replaceAll("\n", lineEnd));
    assert.deepEqual(rowsOf(model.tokenise(chats.inputs)), chats.ids);
  }
});

test("a reply without an end token is not taken to run on through the user's next turn", async () => {
  const ending = "(eos_token if loop.last and message.role == 'assistant' else '')";
  const model = await withTemplate(TEMPLATE.replace("eos_token", ending));
  assert.throws(() => model.loss([chats.inputs[0]]), /does not show where message 1 lies/);
});

test("chats that cannot be rendered or learnt from are refused", async () => {
  const [chat] = chats.inputs;
  const model = await load();
  assert.throws(() => model.loss([chat.slice(0, 1)]), /no message has the role "assistant"/);
  assert.throws(() => model.loss([chat.slice(1)]), /must not open with the assistant/);
  assert.throws(() => model.loss(["o".repeat(200)]), /at most 160 tokens/);
  const unclear = await withTemplate(TEMPLATE.replace("<turn>assistant", "<turn>other"));
  assert.throws(() => unclear.loss([chat]), /does not show where message 1 lies/);
  const strict = await withTemplate("{{ raise_exception('Roles must alternate') }}");
  await assert.rejects(strict.generate(chat), { name: "InputError", message: /Roles must alternate/ });
  const bare = await fx.loadPretrained("text-generation", fixture("llama"), { Tokenizer });
  await assert.rejects(bare.generate(chat), /import \{ Template \}/);
  await assert.rejects(
    (await fx.loadPretrained("text-generation", fixture("gpt2"))).generate(chat),
    /no chat template/,
  );
});

test("the template is saved in both places, from either, and the settings of generation in their own file", async () => {
  const settings = jsonIn(fixture("llama", "tokenizer_config.json"));
  const older = { ...settings, chat_template: TEMPLATE, bos_token: { content: "<s>" } };
  for (const isOlder of [false, true]) {
    const changes = isOlder ? { config: { repetition_penalty: 2 }, files: { "tokenizer_config.json": older } } : {};
    await withChanged("llama", changes, async (folder) => {
      if (isOlder) ["chat_template.jinja", "generation_config.json"].forEach((name) => rmSync(join(folder, name)));
      const saved = join(folder, "saved");
      await fx.savePretrained(saved, await fx.loadPretrained("text-generation", folder));
      assert.equal(readFileSync(join(saved, "chat_template.jinja"), "utf8"), TEMPLATE);
      assert.equal(jsonIn(saved, "tokenizer_config.json").chat_template, TEMPLATE);
      const { eos_token_id, repetition_penalty } = jsonIn(saved, "generation_config.json");
      assert.deepEqual([eos_token_id, repetition_penalty], [END, isOlder ? 2 : undefined]);
      assert.deepEqual(rowsOf((await load(saved)).tokenise(chats.inputs)), chats.ids);
    });
  }
});
