// A server on which to follow the guides without a key: a geocoder that knows six cities, and a "language model" in
// OpenAI's shape that only counts words.
import { createServer } from 'node:http';

const PORT = 8788;
const CITIES = {
  oslo: [59.91, 10.75],
  bergen: [60.39, 5.32],
  zürich: [47.38, 8.54],
  lyon: [45.76, 4.84],
  porto: [41.16, -8.63],
  kraków: [50.06, 19.94],
};
const WORDS = {
  good: /love|great|perfect|quiet|sturdy|easy|recommend/gi,
  bad: /leak|broke|loud|flicker|refund|rust|wobbl/gi,
  delivery: /late|courier|box/gi,
};

function geocode(query) {
  if (query.includes('?')) return [400, { error: 'The name has a character that is not allowed' }];
  const [lat, lon] = CITIES[query.toLowerCase()] ?? [];
  return lat ? [200, { place: { lat, lon } }] : [404, { error: 'No such place' }];
}

function chat({ messages, response_format: format }) {
  const [text, system] = ['user', 'system'].map((role) => messages.find((each) => each.role === role)?.content ?? '');
  const count = (kind) => text.match(WORDS[kind])?.length ?? 0;
  const [good, bad] = [count('good'), count('bad') + (/delivery/i.test(system) ? 0 : count('delivery'))];
  const mood = good > 0 === bad > 0 ? 'mixed' : good > 0 ? 'good' : 'bad';
  function fill({ type, enum: choices }) {
    if (choices) return choices.includes(mood) ? mood : choices[text.length % choices.length];
    return { boolean: /refund/i.test(text), integer: good - bad, number: good - bad, array: [] }[type] ?? mood;
  }
  const fields = Object.entries(format?.json_schema.schema.properties ?? {}).map(([name, each]) => [name, fill(each)]);
  const content = format ? JSON.stringify(Object.fromEntries(fields)) : mood;
  const [prompt_tokens, completion_tokens] = [system + text, content].map(({ length }) => Math.ceil(length / 4));
  const choices = [{ message: { role: 'assistant', content }, finish_reason: 'stop' }];
  return [200, { choices, usage: { prompt_tokens, completion_tokens } }];
}

async function answer(request) {
  const { pathname, searchParams } = new URL(request.url, 'http://localhost');
  if (pathname === '/geocode') return geocode(searchParams.get('q') ?? '');
  if (pathname === '/v1/chat/completions') return chat(JSON.parse(Buffer.concat(await request.toArray())));
  return [404, { error: 'There are only /geocode?q=… and /v1/chat/completions' }];
}

createServer(async (request, response) => {
  const [status, body] = await answer(request).catch((error) => [400, { error: error.message }]);
  response.writeHead(status, { 'content-type': 'application/json' }).end(JSON.stringify(body));
}).listen(PORT, '127.0.0.1', () => console.log(`export OPENAI_BASE_URL=http://127.0.0.1:${PORT}/v1`));
