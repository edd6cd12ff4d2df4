// Chats to text, by the repository's template.
import { fail } from "../../errors.ts";
import type { Settings } from "../../models/config.ts";
import { markLeaf } from "../../tree/node.ts";
import type { Files } from "../origin.ts";

/** The class `Template` of the package `@huggingface/jinja`, whose `render` lays out a chat. */
export type TemplateClass = new (source: string) => { render(values: Record<string, unknown>): string };

/** One turn of a chat. Its other fields reach the template too. */
export interface Message {
  /** Usually "system", "user" or "assistant". */
  readonly role: string;
  /** What is said. */
  readonly content: string;
}

/** A conversation, oldest turn first. */
export type Chat = readonly Message[];

const OWN_FILE = "chat_template.jinja";
const SHARED_FILE = "tokenizer_config.json";

/** Python reads the template from its own file, and transformers.js from the tokeniser's. So it is saved in both. */
async function readSource(files: Files): Promise<string | undefined> {
  const shared = await files.settings(SHARED_FILE);
  const given = await files.text(OWN_FILE) ?? shared?.chat_template;
  // A file of its own would hide the others of a list.
  if (Array.isArray(given)) return given.find((entry) => entry?.name === "default")?.template;
  if (typeof given !== "string") return undefined;
  files.texts.set(OWN_FILE, given);
  files.texts.set(SHARED_FILE, JSON.stringify({ ...shared, chat_template: given }, null, 2) + "\n");
  return given;
}

/** Such as `bos_token`. Older files give each as an object. */
function specialTokensIn(settings: Settings): Settings {
  const entries = Object.entries(settings).filter(([name, token]) => name.endsWith("_token") && token !== null);
  return Object.fromEntries(entries.map(([name, token]) => [name, (token as Settings).content ?? token]));
}

/** @internal */
export class ChatTemplate {
  readonly #Template: TemplateClass | undefined;
  readonly #source: string | undefined;
  readonly #specialTokens: Settings;
  /** Made on first use, so that a template that cannot be parsed stops only chats. */
  #parsed: InstanceType<TemplateClass> | undefined;

  constructor(Template: TemplateClass | undefined, source: string | undefined, tokeniserSettings: Settings) {
    this.#Template = Template;
    // Python's Jinja reads every kind of line end as "\n", and git on Windows changes them.
    this.#source = source?.replace(/\r\n?/g, "\n");
    this.#specialTokens = specialTokensIn(tokeniserSettings);
  }

  static async read(files: Files, Template: TemplateClass | undefined, settings: Settings): Promise<ChatTemplate> {
    return new ChatTemplate(Template, await readSource(files), settings);
  }

  /** With `invitesReply`, the text ends with the opening of the assistant's next turn. */
  render(operation: string, messages: Chat, invitesReply: boolean): string {
    if (!this.#source) fail(operation, "this model has no chat template; give it texts, or load one made for chats");
    const advice = 'import { Template } from "@huggingface/jinja", and give it to loadPretrained as an option';
    if (!this.#Template) fail(operation, `chats need the model's template: ${advice}`);
    const values = { messages, add_generation_prompt: invitesReply, tools: null, documents: null };
    try {
      this.#parsed ??= new this.#Template(this.#source);
      return this.#parsed.render({ ...this.#specialTokens, ...values });
    } catch (error) {
      return fail(operation, `the model's chat template failed on this chat: ${(error as Error).message}`);
    }
  }
}

markLeaf(ChatTemplate);
