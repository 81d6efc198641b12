const MAX_ENTRIES = 500;
const FOLLOW_DISTANCE = 60;

/** The list of messages. Whatever people wrote goes in as text, never as markup. */
export class Transcript {
  #scroller;
  #messages;
  #pending;

  /**
   * @param {HTMLElement} scroller
   * @param {HTMLElement} messages What has arrived from the server.
   * @param {HTMLElement} pending What we have sent, until it comes back.
   */
  constructor(scroller, messages, pending) {
    this.#scroller = scroller;
    this.#messages = messages;
    this.#pending = pending;
  }

  /** @param {string} text */
  addNote(text) {
    this.#append(create("li", "note", text));
  }

  /** @param {{ name: string, text: string, mine: boolean, replayed: boolean }} message */
  addMessage({ name, text, mine, replayed }) {
    const entry = createMessage(name, text, replayed ? "replayed" : "");
    entry.classList.toggle("mine", mine);
    entry.classList.toggle("replayed", replayed);
    // Our own messages come back in the order in which they were sent.
    if (mine) this.#pending.firstElementChild?.remove();
    this.#append(entry);
  }

  /**
   * @param {string} name
   * @param {string} text
   * @param {string} badge
   */
  addPending(name, text, badge) {
    const entry = createMessage(name, text, badge);
    entry.classList.add("mine", "unconfirmed");
    this.#pending.append(entry);
    this.#scroller.scrollTop = this.#scroller.scrollHeight;
  }

  /** Marks the messages that will never come back, because their connection has ended. */
  abandonPending() {
    for (const entry of [...this.#pending.children]) {
      entry.querySelector(".badge")?.replaceChildren("not confirmed");
      this.#append(entry);
    }
  }

  /** @param {Element} entry */
  #append(entry) {
    const { scrollHeight, scrollTop, clientHeight } = this.#scroller;
    const isFollowing = scrollHeight - scrollTop - clientHeight < FOLLOW_DISTANCE;
    this.#messages.append(entry);
    if (this.#messages.children.length > MAX_ENTRIES) this.#messages.firstElementChild?.remove();
    if (isFollowing) this.#scroller.scrollTop = this.#scroller.scrollHeight;
  }
}

/**
 * @param {string} name
 * @param {string} text
 * @param {string} badge
 */
function createMessage(name, text, badge) {
  const byline = create("p", "byline", create("bdi", "name", name));
  byline.append(create("span", "badge", badge));
  const bubble = create("p", "text", text);
  bubble.dir = "auto";
  return create("li", "message", byline, bubble);
}

/**
 * @param {string} tag
 * @param {string} className
 * @param {(string | Node)[]} children
 */
function create(tag, className, ...children) {
  const element = document.createElement(tag);
  element.className = className;
  element.append(...children);
  return element;
}
