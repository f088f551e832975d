// The page's two ways to the run: frames in, and commands out. Both addresses are relative, so they carry the token.

/** Asks for the next frame only once the last is on screen, which in a hidden tab is never. */
export function follow(onFrame, onLoss) {
  const socket = new WebSocket(new URL("feed", location.href.replace(/^http/, "ws")));
  const ask = () => socket.readyState === WebSocket.OPEN && socket.send("next");
  let points = [];
  socket.onopen = ask;
  socket.onclose = onLoss;
  socket.onmessage = ({ data }) => {
    const { history, signals, detectors, ...frame } = JSON.parse(data);
    const added = history.points.map(({ time, rates }) => ({ time, rates: byName(rates) }));
    points = [...points.slice(0, history.keep), ...added];
    if (frame.final) {
      socket.onclose = null;
      socket.close();
    }
    requestAnimationFrame(ask);
    onFrame({ ...frame, points, marks: history.marks, signals: byName(signals), detectors: byName(detectors) });
  };
}

/** A Map, in which even a node called "constructor" is only a name. */
const byName = (table) => new Map(Object.entries(table));

/** The run's answer, which has an `error` if the command was refused. */
export async function command(name, fields = {}) {
  try {
    const headers = { "Content-Type": "application/json" };
    const reply = await fetch(name, { method: "POST", headers, body: JSON.stringify(fields) });
    return reply.ok ? await reply.json() : { error: await reply.text() };
  } catch {
    return { error: "The run does not answer." };
  }
}
