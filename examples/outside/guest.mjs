// The flood of ../flood.py, played from Node.js:  npm install && node guest.mjs 127.0.0.1:5571
import { decode, encode } from "@msgpack/msgpack";
import { Dealer } from "zeromq";

const hops = new Map();

function react({ agent, kind, name, sender, fields }) {
  const known = hops.get(agent);
  if (kind === "start") {
    hops.set(agent, agent === 0 ? 0 : null);
  } else if (name === "PeerFound" && known !== null) {
    return [{ do: "send", to: sender, name: "Rumour", fields: { hops: known + 1 } }];
  } else if (name === "Rumour" && known === null) {
    hops.set(agent, fields.hops);
    return [
      { do: "record", name: "heard", fields },
      { do: "broadcast", name: "Rumour", fields: { hops: fields.hops + 1 } },
    ];
  }
  return [];
}

const socket = new Dealer({ receiveTimeout: 60_000, linger: 0 });
socket.connect(`tcp://${process.argv[2]}`);
await socket.send(encode({ type: "hello", version: 1, program: "guest", handles: ["PeerFound", "Rumour"] }));
for await (const [bytes] of socket) {
  const frame = decode(bytes);
  if (frame.type === "input") await socket.send(encode({ type: "answer", turn: frame.turn, actions: react(frame) }));
  if (frame.type === "error") throw new Error(frame.text);
  if (frame.type === "end") break;
}
