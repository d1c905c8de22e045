"""A kernel as a Python function, with the signature and the results of the Python function that it stands for.

Through ctypes, passing the numbers would cost more than computing with them. So one fixed piece of C, the same for
every model, follows a short list of instructions: it finds the kernel's inputs among the arguments, and builds tuples
and dicts of its outputs. It declares the few functions of Python's stable ABI that it calls, and so needs no headers.
Whatever it does not expect, such as an int for a float, it leaves to the Python function.
"""

import ctypes
import math
from array import array
from collections.abc import Callable, Sequence
from enum import IntEnum, auto
from typing import Any

from fusion.native.source import FAULT, Layout
from fusion.native.tape import NUMBERS, OBJECT, PLACES, Tape, leaves


class _Do(IntEnum):
    """Each with its operands. Reading appends to a table of objects, which begins with the arguments."""

    OPEN = auto()  # object, length or -1: the sequence as a tuple
    ITEM = auto()  # opened object, position
    FIELD = auto()  # object, constant that is the key (the next is it in a tuple), constant for a missing value or -1
    TAKE = auto()  # object, length, place among the inputs: a sequence of floats, which is not added to the table
    RUN = auto()  # the number of single inputs; then the object of each
    OBJECT = auto()  # object
    CONSTANT = auto()  # constant
    OUTPUT = auto()  # place among the outputs
    ARRAY = auto()  # constant that is an array of the right length, place among the outputs
    TUPLE = auto()  # length, whether it holds only numbers; then each item
    DICT = auto()  # constant that has the keys, length; then each key's constant and its value
    CHOICE = auto()  # output that is the condition, the lengths of two results' instructions; then those


SOURCE = f"""\
typedef __PTRDIFF_TYPE__ Size;
typedef struct Object {{ Size references; struct Object *type; }} Object;
typedef struct {{ Object head; double value; }} Float;
typedef struct {{ const char *name; void *function; int flags; const char *doc; }} Method;
typedef struct {{ int (*run)(const double *, const double *, double *); const double *c; const int *code; }} Plan;
typedef struct {{ void *data; Object *owner; Size bytes, width; int fixed, rank; char *format; void *rest[4]; }} Buffer;
extern Object PyFloat_Type, PyDict_Type, PyTuple_Type, *PyExc_KeyError;
Object *PyFloat_FromDouble(double), *PyTuple_New(Size), *PySequence_Tuple(Object *), *PyDict_Copy(Object *);
Object *PyDict_GetItemWithError(Object *, Object *), *PyObject_CallObject(Object *, Object *);
Object *PyCFunction_NewEx(Method *, Object *, Object *);
Object *PySequence_Repeat(Object *, Size);
int PyDict_SetItem(Object *, Object *, Object *), PyObject_GetBuffer(Object *, Buffer *, int);
void PyBuffer_Release(Buffer *), *memcpy(void *, const void *, __SIZE_TYPE__);
void Py_IncRef(Object *), Py_DecRef(Object *), PyErr_Clear(void), PyErr_SetObject(Object *, Object *);
void PyObject_GC_UnTrack(void *), *PyLong_AsVoidPtr(Object *);
enum {{ {", ".join(f"{member.name} = {member.value}" for member in _Do)} }};
enum {{ PLAN, FALLBACK, REFUSED, REASONS, CONSTANTS, ARRAY_TYPE }};
#define ITEMS(tuple) ((Object **)((char *)(tuple) + {tuple.__basicsize__}))
#define LENGTH(tuple) (*(Size *)((Object *)(tuple) + 1))

typedef struct {{ const int *code; Object **objects, **constants; const double *out; }} Builder;

static Object *shared(Object *object) {{ Py_IncRef(object); return object; }}

static Object *build(Builder *b) {{
  int action = *b->code++, first = *b->code++;
  if (action == OUTPUT) return PyFloat_FromDouble(b->out[first]);
  if (action == OBJECT) return shared(b->objects[first]);
  if (action == CONSTANT) return shared(b->constants[first]);
  int second = *b->code++;
  if (action == ARRAY) {{
    Buffer view;
    Object *array = PySequence_Repeat(b->constants[first], 1);
    if (!array || PyObject_GetBuffer(array, &view, 0)) {{ Py_DecRef(array); return 0; }}
    memcpy(view.data, b->out + second, view.bytes);
    PyBuffer_Release(&view);
    PyObject_GC_UnTrack(array);
    return array;
  }}
  if (action == CHOICE) {{
    const int *otherwise = b->code + 1 + second, *end = otherwise + *b->code;
    b->code = b->out[first] ? b->code + 1 : otherwise;
    Object *chosen = build(b);
    b->code = end;
    return chosen;
  }}
  Object *whole = action == TUPLE ? PyTuple_New(first) : PyDict_Copy(b->constants[first]);
  if (!whole) return 0;
  if (action == TUPLE) {{
    for (int i = 0; i < first; i++) {{
      Object *item;
      if (*b->code == OUTPUT) {{ item = PyFloat_FromDouble(b->out[b->code[1]]); b->code += 2; }}
      else item = build(b);
      if (!(ITEMS(whole)[i] = item)) {{ Py_DecRef(whole); return 0; }}
    }}
    if (first && second) PyObject_GC_UnTrack(whole);
    return whole;
  }}
  for (int i = 0; i < second; i++) {{
    Object *key = b->constants[*b->code++], *value = build(b);
    int failed = !value || PyDict_SetItem(whole, key, value);
    Py_DecRef(value);
    if (failed) {{ Py_DecRef(whole); return 0; }}
  }}
  return whole;
}}

static int take(Object *from, Object *array_type, int length, double *to) {{
  int fits;
  Buffer view;
  if (from->type == array_type && !PyObject_GetBuffer(from, &view, 4 /* PyBUF_FORMAT */)) {{
    if ((fits = *view.format == 'd' && view.bytes == length * sizeof *to)) memcpy(to, view.data, view.bytes);
    PyBuffer_Release(&view);
    return fits;
  }}
  Object *tuple = PySequence_Tuple(from);
  fits = tuple && LENGTH(tuple) == length;
  for (int i = 0; fits && i < length; i++)
    if ((fits = ITEMS(tuple)[i]->type == &PyFloat_Type)) to[i] = ((Float *)ITEMS(tuple)[i])->value;
  Py_DecRef(tuple);
  return fits;
}}

static Object *in_python(Object *function, Object **arguments, Size count) {{
  PyErr_Clear();
  Object *packed = PyTuple_New(count);
  if (!packed) return 0;
  for (Size i = 0; i < count; i++) ITEMS(packed)[i] = shared(arguments[i]);
  Object *result = PyObject_CallObject(function, packed);
  Py_DecRef(packed);
  return result;
}}

static Object *call(Object *self, Object **arguments, Size count) {{
  Object **parts = ITEMS(self), **constants = ITEMS(parts[CONSTANTS]), *result = 0;
  const Plan *plan = PyLong_AsVoidPtr(parts[PLAN]);
  const int *code = plan->code;
  int arity = *code++, room = *code++, inputs = *code++, outputs = *code++, found = 0, owned = 0, status = {FAULT};
  Object *objects[room], *own[room];
  double in[inputs + 1], out[outputs + 1];
  if (count != arity) goto done;
  for (; found < count; found++) objects[found] = arguments[found];
  while (*code != RUN) {{
    int action = *code++;
    Object *from = objects[*code++], *object;
    int which = *code++;
    if (action == TAKE) {{
      if (!take(from, parts[ARRAY_TYPE], which, in + *code++)) goto done;
      continue;
    }} else if (action == ITEM) {{
      if (which >= LENGTH(from)) goto done;
      object = ITEMS(from)[which];
    }} else if (action == OPEN) {{
      object = from;
      if (from->type != &PyTuple_Type && !(object = own[owned++] = PySequence_Tuple(from))) goto done;
      if (which >= 0 && which != LENGTH(object)) goto done;
    }} else {{
      int otherwise = *code++;
      if (from->type != &PyDict_Type) goto done;
      object = PyDict_GetItemWithError(from, constants[which]);
      if (!object && otherwise < 0) {{
        PyErr_SetObject(PyExc_KeyError, constants[which + 1]);
        status = 0;
        goto done;
      }}
      object = own[owned++] = shared(object ? object : constants[otherwise]);
    }}
    objects[found++] = object;
  }}
  int singles = code[1];
  code += 2;
  for (int i = 0; i < singles; i++) {{
    Object *number = objects[*code++];
    if (number->type != &PyFloat_Type) goto done;
    in[i] = ((Float *)number)->value;
  }}
  status = plan->run(plan->c, in, out);
  if (!status) result = build(&(Builder){{code, objects, constants, out}});
done:
  while (owned) Py_DecRef(own[--owned]);
  if (status == {FAULT}) return in_python(parts[FALLBACK], arguments, count);
  if (status) PyErr_SetObject(parts[REFUSED], ITEMS(parts[REASONS])[status - 1]);
  return result;
}}

Object *wrap(Object *self) {{
  static Method method = {{"native", call, 0x80 /* METH_FASTCALL */, 0}};
  return PyCFunction_NewEx(&method, self, 0);
}}
"""

IS_POSSIBLE = (
    object.__basicsize__ == 2 * ctypes.sizeof(ctypes.c_void_p)
    and float.__basicsize__ == object.__basicsize__ + 8
    and hasattr(ctypes, "pythonapi")
)
"""Whether this Python lays out its objects as the C above declares them. Debug and free-threaded builds may not."""


class Bridge:
    """The instructions for one kernel."""

    def __init__(self, tape: Tape, objects: Sequence[object], refused: type[Exception]) -> None:
        layout = Layout(tape)
        listing = _Listing(tape, layout, objects)
        self._refused, self._reasons = refused, tuple(reason for _, reason in tape.checks)
        self._size = len(layout.constants)
        self._code, self._constants = listing.code, tuple(listing.constants)

    def function(
        self, bridge: ctypes.PyDLL, kernel: ctypes.PyDLL, params: Sequence[float], fallback: Callable[..., Any]
    ) -> Callable[..., Any]:
        wrap, prepare = bridge.wrap, kernel.prepare
        wrap.restype, prepare.restype = ctypes.py_object, None
        constants = array("d", [*params, *[0.0] * (self._size + 1 - len(params))])
        prepare(ctypes.c_void_p(constants.buffer_info()[0]))
        run = ctypes.cast(kernel.run, ctypes.c_void_p).value
        plan = (ctypes.c_void_p * 3)(run, constants.buffer_info()[0], self._code.buffer_info()[0])
        kept = plan, constants, self._code  # alive for as long as the function is
        parts = ctypes.addressof(plan), fallback, self._refused, self._reasons, self._constants, array, kept
        function: Callable[..., Any] = wrap(ctypes.py_object(parts))
        return function


class _Listing:
    def __init__(self, tape: Tape, layout: Layout, objects: Sequence[object]) -> None:
        self.constants = list(objects)
        self._steps, self._numbers = tape.steps, set(layout.inputs)
        self._outputs = {step: place for place, step in enumerate(layout.single_outputs)}
        self._next_output = len(layout.single_outputs)
        self._reading: list[int] = []
        self._count = len(tape.arguments)
        self._objects: dict[int, int] = {}  # by step
        self._members: dict[int, tuple[int, int, int]] = {}  # of a step in an argument: that, its length, the position
        self._opened: dict[int, int] = {}
        for place, argument in enumerate(tape.arguments):
            if isinstance(argument, int):
                self._objects[argument] = place
            else:
                self._members |= {step: (place, len(argument), i) for i, step in enumerate(argument)}
        self._whole = {tuple(steps): place for place, steps in enumerate(tape.arguments) if isinstance(steps, list)}
        # In the order in which the Python finds fault: the arguments' lengths, then the fields.
        read = [*leaves(tape.results), *(operand for step in tape.steps for operand in step[1])]
        used = {operand for operand in read if type(operand) is int}
        taken = len(layout.single_inputs)
        for place, steps in enumerate(tape.arguments):
            if isinstance(steps, list) and place in tape.numbers:
                self._reading += [_Do.TAKE, place, len(steps), taken]
                taken += len(steps)
            elif isinstance(steps, list) and not used.isdisjoint(steps):
                self._open(place, len(steps))
        for step in (i for i, (op, _, _) in enumerate(tape.steps) if op == "field"):
            self._object(step)
        inputs = [self._object(step) for step in layout.single_inputs]
        building = self._building(tape.results)
        sizes = len(tape.arguments), self._count + 1, len(layout.inputs), len(layout.outputs)
        self.code = array("i", [*sizes, *self._reading, _Do.RUN, len(inputs), *inputs, *building])

    def _constant(self, value: object) -> int:
        self.constants.append(value)
        return len(self.constants) - 1

    def _read(self, *instruction: int) -> int:
        self._reading += instruction
        self._count += 1
        return self._count - 1

    def _open(self, whole: int, length: int) -> int:
        if whole not in self._opened:
            self._opened[whole] = self._read(_Do.OPEN, whole, length)
        return self._opened[whole]

    def _object(self, step: int) -> int:
        if step not in self._objects:
            op, operands, label = self._steps[step]
            if op == "variable":
                whole, length, position = self._members[step]
                found = self._read(_Do.ITEM, self._open(whole, length), position)
            elif op == "item":
                found = self._read(_Do.ITEM, self._open(self._object(int(operands[0])), -1), label)
            else:
                otherwise = self._constant(math.nan) if op == "optional_field" else -1
                key, _ = self._constant(label), self._constant((label,))
                found = self._read(_Do.FIELD, self._object(int(operands[0])), key, otherwise)
            self._objects[step] = found
        return self._objects[step]

    def _building(self, results: Any) -> list[int]:
        if isinstance(results, float):
            return [_Do.CONSTANT, self._constant(results)]
        if isinstance(results, int):
            return (
                [_Do.OUTPUT, self._outputs[results]]
                if results in self._outputs
                else [_Do.OBJECT, self._object(results)]
            )
        if isinstance(results, tuple):
            if results[0] == OBJECT:
                return [_Do.CONSTANT, results[1]]
            if results[0] == NUMBERS:
                first, self._next_output = self._next_output, self._next_output + len(results[1])
                return [_Do.ARRAY, self._constant(array("d", [0.0]) * len(results[1])), first]
            then, otherwise = map(self._building, results[2:])
            return [_Do.CHOICE, self._outputs[results[1]], len(then), len(otherwise), *then, *otherwise]
        if isinstance(results, dict):
            entries = [[self._constant(key), *self._building(value)] for key, value in results.items()]
            return [_Do.DICT, self._constant(dict.fromkeys(results)), len(results), *(n for e in entries for n in e)]
        if results and all(isinstance(result, int) for result in results) and tuple(results) in self._whole:
            return [_Do.OBJECT, self._open(self._whole[tuple(results)], len(results))]
        flat = all(map(self._is_number, results))
        return [_Do.TUPLE, len(results), flat, *(n for result in results for n in self._building(result))]

    def _is_number(self, result: Any) -> bool:
        if isinstance(result, int):
            return result in self._numbers or self._steps[result][0] not in PLACES
        return isinstance(result, float)
