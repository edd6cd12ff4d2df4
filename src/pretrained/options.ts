import type { HubOptions } from "../hub/open.ts";
import type { TemplateClass } from "./generation/template.ts";
import type { TokenizerClass } from "./tokeniser.ts";

/** The options of `loadPretrained`. */
export interface PretrainedOptions extends HubOptions {
  /** The class from `@huggingface/tokenizers`. Without it, a text model takes only `{ ids, mask }`. */
  Tokenizer?: TokenizerClass;
  /** The class from `@huggingface/jinja`. Only chats need it. */
  Template?: TemplateClass;
  /** For a classifier, the classes of a new head, which starts at random. The default is the checkpoint's own head. */
  labels?: readonly string[];
  /** Makes the weights compact as they are read, as `quantise` would afterwards. The default is float32. */
  bits?: 8 | 4;
}
