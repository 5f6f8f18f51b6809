// A connection to the server, which answers each message but `config` once, in order.

export class Link {
  static token = new URLSearchParams(location.hash.slice(1) || location.search).get("token");

  static open() {
    const url = new URL(".", location.href);
    url.protocol = url.protocol.replace("http", "ws");
    if (Link.token) url.searchParams.set("token", Link.token);
    return new Promise((resolve, reject) => {
      const socket = new WebSocket(url);
      socket.onopen = () => resolve(new Link(socket));
      socket.onerror = () => reject(new Error("The server cannot be reached, or is full."));
    });
  }

  static async askOnce(message) {
    const link = await Link.open();
    return link.ask(message).finally(() => link.close());
  }

  #socket;
  #waiting = [];
  #why = "The connection was lost.";

  constructor(socket) {
    this.#socket = socket;
    socket.onmessage = ({ data }) => this.#waiting.shift()?.resolve(JSON.parse(data));
    socket.onclose = ({ reason }) => {
      this.#why = reason || this.#why;
      for (const { reject } of this.#waiting.splice(0)) reject(new Error(this.#why));
    };
  }

  configure(config) {
    this.#socket.send(JSON.stringify({ config }));
  }

  ask(message) {
    return new Promise((resolve, reject) => {
      if (this.#socket.readyState === WebSocket.CLOSED) throw new Error(this.#why);
      this.#waiting.push({ resolve, reject });
      this.#socket.send(ArrayBuffer.isView(message) ? message : JSON.stringify(message));
    });
  }

  close() {
    this.#socket.close();
  }
}
