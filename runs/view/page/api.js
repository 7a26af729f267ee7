// Asking the server or, in an exported report, the answers that the file holds.

const kept = JSON.parse(document.getElementById("answers")?.textContent ?? "null");
export const exported = kept !== null;
const address = (route, query) => `${route}?${new URLSearchParams(query)}`;
// Python and browsers escape a few characters differently, so the file's addresses are spelt again.
const answers = new Map(Object.entries(kept ?? {}).map(([key, packed]) => [address(...key.split("?")), packed]));

/** Return whether a question may have an answer. A report holds only some, and the page offers no click for the rest. */
export const offered = (route, query) => !exported || answers.has(address(route, query));

/** Return the route and the query for a cause as the address names it: "input:3:17", "message:9" or "transfer:9". */
export function causeQuestion(cause) {
  const [kind, id = "", event = ""] = cause.split(":");
  return kind === "input" ? [kind, { agent: id, event }] : [kind === "transfer" ? kind : "message", { id }];
}

export const offeredCause = (cause) => (cause && offered(...causeQuestion(cause)) ? cause : null);

export async function ask(route, query = {}) {
  if (exported) return unpack(route, query);
  const response = await fetch(`api/${address(route, query)}`).catch(() => {
    throw new Error("The viewer has stopped. Start it again with d2demu view.");
  });
  const answer = await response.json();
  if (!response.ok) throw new Error(`Cannot show this: ${answer.error}`);
  return answer;
}

function unpack(route, { time, known, ...query }) {
  const packed = answers.get(address(route, query));
  if (!packed) throw new Error("This report leaves that out. Open the run folder with d2demu view to see it.");
  const data = Uint8Array.from(atob(packed), (letter) => letter.charCodeAt(0));
  return new Response(new Blob([data]).stream().pipeThrough(new DecompressionStream("gzip"))).json();
}

/**
 * Return a function that asks for a place on the page. It has one question under way at a time, and then asks the
 * newest that came meanwhile, so scrubbing never builds a queue. With no route it drops whatever is under way.
 */
export function askLatest(show, fail) {
  let wanted = null;
  let busy = false;
  return async (route, query = {}) => {
    wanted = route ? { route, query } : null;
    if (busy) return;
    busy = true;
    try {
      for (let asked = null; wanted && wanted !== asked; ) {
        asked = wanted;
        const [answer, error] = await ask(asked.route, asked.query).then((found) => [found], (why) => [null, why]);
        if (!wanted || subject(wanted) !== subject(asked)) continue;
        if (error) fail(error);
        else show(answer, asked.query);
      }
    } finally {
      busy = false;
    }
  };
}

const subject = ({ route, query: { time, ...rest } }) => JSON.stringify([route, rest]);
