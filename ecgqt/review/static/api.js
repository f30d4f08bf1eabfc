// Requests to the server. This module's own address holds the token.

export class Refusal extends Error {
  constructor(message, status) {
    super(message);
    this.status = status;
  }
}

async function send(path, options) {
  let response;
  try {
    response = await fetch(new URL(`api/${path}`, import.meta.url), options);
  } catch {
    throw new Refusal(
      "Not saved: the server has stopped. Start it again; earlier edits are safe.",
      0,
    );
  }
  const answer = await response.json();
  if (!response.ok) throw new Refusal(answer.error, response.status);
  return answer;
}

export function get(path, query = {}) {
  return send(`${path}?${new URLSearchParams(query)}`);
}

export function post(path, body) {
  const headers = { "Content-Type": "application/json" };
  return send(path, { method: "POST", headers, body: JSON.stringify(body), keepalive: true });
}
