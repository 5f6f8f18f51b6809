// Evaluates one parse as SISR 1.0 says, or as Microsoft's or Nuance's dialect does. The value of
// this file is a function from the request that scripts.py writes to the answer, both as JSON.
(function () {
  const begin = globalThis.begin;
  delete globalThis.begin;
  const { parse, stringify } = JSON;
  const { keys, defineProperty } = Object;
  // A global that can be listed is taken for a tag's own, so the engine's are hidden.
  for (const name of keys(globalThis)) defineProperty(globalThis, name, { enumerable: false });

  // A scope is a function that evaluates code inside itself. Made by Function, it cannot see ours.
  const SCOPE = "(function ($code) { return eval($code); })";
  const scopes = new Map();
  const scopeOf = (source) => scopes.get(source) || Function("return " + SCOPE)();

  // A rule's tags share their variables. Those of the header lie behind a guard.
  // `$` is the name that drafts of the standard had for `out`.
  const inRule = Function("$guard", `with ($guard) return function (out, rules, meta, $next) {
    var $ = out, $first = out, $code;
    while (($code = $next()) !== undefined) eval($code);
    return $ === $first ? out : $;
  };`);

  const guardOf = (scope) => new Proxy({}, {
    has(_, name) {
      try { return name !== "eval" && (scope(name), true); } catch { return false; }
    },
    get: (_, name) => (typeof name === "string" ? scope(name) : undefined),
    set(_, name) { throw new TypeError(`the global '${name}' is read-only in a rule`); },
  });

  // In the dialects a variable needs no `var`, and one that was never assigned is undefined.
  // `variables` receives those that are assigned, and `find` gives the rules that were used.
  const openGuardOf = (guard, variables, find) => new Proxy({}, {
    has: (_, name) => name !== "eval",
    get(_, name) {
      if (typeof name !== "string") return undefined;
      if (name in variables) return variables[name];
      return find(name) ?? (name in guard ? guard[name] : undefined);
    },
    set: (_, name, value) => Reflect.set(variables, name, value),
  });

  const isObject = (value) => typeof value === "object" && value !== null;

  // Gives an object the properties that it lacks, in such a way that they stay out of results.
  function withHidden(object, properties) {
    for (const key of keys(properties)) {
      if (Object.hasOwnProperty.call(object, key)) continue;
      defineProperty(object, key, { value: properties[key], writable: true, configurable: true });
    }
    return object;
  }

  // Microsoft's `{_value: x}` stands for x.
  function unwrapped(value) {
    if (!isObject(value)) return value;
    if (keys(value).join() === "_value") return unwrapped(value._value);
    for (const key of keys(value)) value[key] = unwrapped(value[key]);
    return value;
  }

  // Each dialect says what a name means in a rule, and what the rule's value is in the end.
  // `used` holds the rules that it has applied, by name, with the latest under "$".
  const DIALECTS = {
    microsoft: {
      start: (text) => withHidden({}, { _attributes: { text } }),
      find(name, used) {
        const rule = name[0] === "$" ? used.get(name.slice(1)) : undefined;
        if (!rule) return undefined;
        const { value, meta } = rule;
        if (isObject(value)) return withHidden(value, { _attributes: meta });
        if (rule.isAssigned) return value;
        const plain = { valueOf: () => value, toString: () => String(value) };
        return withHidden({ _value: value }, { _attributes: meta, ...plain });
      },
      finish: unwrapped,
    },
    nuance: {
      start: () => ({}),
      find(name, used, text) {
        if (name === "SWI_literal" || name === "SWI_spoken") return text;
        if (name === "SWI_vars") return {};
        if (!used.has(name)) return undefined;
        const { value, meta } = used.get(name);
        const meaning = isObject(value) ? meta.text : value;
        return withHidden(isObject(value) ? value : { SWI_meaning: value }, {
          SWI_literal: meta.text, SWI_spoken: meta.text, SWI_meaning: meaning, MEANING: meaning,
        });
      },
      finish: (out, variables) => (isObject(out) ? Object.assign(out, variables) : out),
    },
  };

  function checkUndeclared(dialect) {
    for (const name of keys(globalThis)) {
      if (!dialect) throw new ReferenceError(`'${name}' is assigned without 'var'`);
      defineProperty(globalThis, name, { enumerable: false });
    }
  }

  function run(program, dialectOf) {
    if ([...dialectOf.values()].includes(DIALECTS.microsoft)) {
      for (const kind of [String, Number, Boolean])
        defineProperty(kind.prototype, "_value", { get() { return this.valueOf(); } });
    }
    let at = 0;
    for (; program[at][0] === "header"; ++at) {
      const [, number, source, code] = program[at];
      begin(number);
      scopes.set(source, scopeOf(source)(code + "\n;" + SCOPE));
      checkUndeclared(dialectOf.get(source));
    }

    function apply() {
      const [, name, source, text, known] = program[at++];
      const own = { text }, rules = {}, meta = {};
      const dialect = dialectOf.get(source), used = new Map(), variables = Object.create(null);
      let latest, tagged = false;
      const offer = (object, key, value) => defineProperty(object, key, { value, writable: true });
      offer(rules, "latest", () => latest && latest.value);
      offer(meta, "latest", () => latest && latest.meta);
      offer(meta, "current", () => own);

      function nextTag() {
        checkUndeclared(dialect);
        while (program[at][0] === "rule") {
          latest = apply();
          if (latest.name) [rules[latest.name], meta[latest.name]] = [latest.value, latest.meta];
          used.set(latest.name || latest.root, latest).set("$", latest);
        }
        const [kind, number, code] = program[at++];
        if (kind !== "tag") return undefined;
        tagged = true;
        begin(number);
        return code;
      }

      let guard = guardOf(scopeOf(source));
      if (dialect) guard = openGuardOf(guard, variables, (key) => dialect.find(key, used, text));
      const first = dialect ? dialect.start(text) : {};
      const out = inRule(guard)(first, rules, meta, nextTag);
      const set = dialect && tagged ? dialect.finish(out, variables) : out;
      const value = known ? known[0] : tagged ? set : latest ? latest.value : text;
      // A reference to another file has no name, so the dialects know it by that file's root.
      return { name, value, meta: own, root: latest?.name, isAssigned: !isObject(out) };
    }
    return apply().value;
  }

  return function (line) {
    const request = parse(line);
    try {
      if (request.run) {
        const dialects = request.dialects.map(([source, name]) => [source, DIALECTS[name]]);
        return stringify({ value: run(request.run, new Map(dialects)) });
      }
      request.check.forEach((code, number) => { begin(number); Function(code); });
      return "{}";
    } catch (error) {
      const problem = error === null ? "out of memory" : String(error).slice(0, 300);
      return stringify({ error: `failed (${problem})` });
    }
  };
})();
