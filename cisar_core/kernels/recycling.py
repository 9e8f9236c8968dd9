"""Lets a kernel's arrays reuse each other's memory, so that an iteration asks the system for none.

An iteration makes some hundreds of arrays, of the same sizes as the one before. Here the block of an array
that is done with goes on a shelf for its size, where the next `np.empty` finds it. So functions return their
results as plain NumPy code does, with no scratch arrays to pass around.

The code below takes the place of two functions of numba's runtime, in our kernels only. A block is numba's
own `MemInfo` (numba/core/runtime/nrt.cpp), so one that Python lets go of is simply freed.
"""

from llvmlite import binding

ALIGNMENT = 64  # bytes: a cache line
MOST_IDLE = 16 << 20  # bytes on the shelves, beyond which they are cleared before more is asked for
SHELVES = 256  # four for each doubling of the size
REPLACED = ("NRT_MemInfo_alloc_aligned", "NRT_decref")

# A thread that finds the shelves in use does without them. So none waits, not even in a forked process.
CODE = f"""
; references, destructor, its argument (here the block's shelf), data, size
%Block = type {{ i64, ptr, ptr, ptr, i64 }}

; Each shelf is a list, linked through its blocks' data. All kernels share these three. LLVM's loader leaves
; too little room for common symbols whose alignments differ, and numba's have 8.
@cisar_shelves = common global [{SHELVES} x ptr] zeroinitializer, align 8
@cisar_idle_bytes = common global i64 0, align 8
@cisar_shelves_in_use = common global i64 0, align 8

declare ptr @NRT_MemInfo_alloc(i64)
declare void @NRT_MemInfo_call_dtor(ptr)
declare i64 @llvm.ctlz.i64(i64, i1)
declare i64 @llvm.umax.i64(i64, i64)

define ptr @NRT_MemInfo_alloc_aligned(i64 %bytes, i32 %alignment) {{
  ; The size is rounded up to three binary digits, which give the shelf.
  %enough = call i64 @llvm.umax.i64(i64 %bytes, i64 {ALIGNMENT})
  %last = sub i64 %enough, 1
  %zeros = call i64 @llvm.ctlz.i64(i64 %last, i1 true)
  %shift = sub i64 61, %zeros
  %digits = lshr i64 %last, %shift
  %rounded = add i64 %digits, 1
  %size = shl i64 %rounded, %shift
  %doublings = mul i64 %shift, 4
  %number = add i64 %doublings, %digits
  %shelf = getelementptr ptr, ptr @cisar_shelves, i64 %number
  %was_in_use = atomicrmw xchg ptr @cisar_shelves_in_use, i64 1 acquire
  %is_ours = icmp eq i64 %was_in_use, 0
  br i1 %is_ours, label %look, label %ask
look:
  %block = call ptr @take(ptr %shelf)
  %is_found = icmp ne ptr %block, null
  br i1 %is_found, label %found, label %missed
found:
  store atomic i64 0, ptr @cisar_shelves_in_use release, align 8
  store i64 1, ptr %block
  ret ptr %block
missed:
  call void @clear_if_crowded()
  store atomic i64 0, ptr @cisar_shelves_in_use release, align 8
  br label %ask
ask:
  %new = call ptr @new_block(i64 %size, ptr %shelf)
  ret ptr %new
}}

define void @NRT_decref(ptr %block) {{
  %is_none = icmp eq ptr %block, null
  br i1 %is_none, label %done, label %count
count:  ; the only owner can race with nobody
  %owners = load atomic i64, ptr %block acquire, align 8
  %is_only = icmp eq i64 %owners, 1
  br i1 %is_only, label %unused, label %shared
shared:
  %before = atomicrmw sub ptr %block, i64 1 acq_rel
  %was_last = icmp eq i64 %before, 1
  br i1 %was_last, label %unused, label %done
unused:
  %shelf_at = getelementptr %Block, ptr %block, i32 0, i32 2
  %shelf = load ptr, ptr %shelf_at
  %address = ptrtoint ptr %shelf to i64
  %offset = sub i64 %address, ptrtoint (ptr @cisar_shelves to i64)
  %has_shelf = icmp ult i64 %offset, {8 * SHELVES}
  br i1 %has_shelf, label %try, label %free
try:
  %was_in_use = atomicrmw xchg ptr @cisar_shelves_in_use, i64 1 acquire
  %is_ours = icmp eq i64 %was_in_use, 0
  br i1 %is_ours, label %keep, label %free
keep:
  call void @put(ptr %block, ptr %shelf)
  store atomic i64 0, ptr @cisar_shelves_in_use release, align 8
  ret void
free:
  call void @NRT_MemInfo_call_dtor(ptr %block)
  br label %done
done:
  ret void
}}

define private ptr @new_block(i64 %size, ptr %shelf) {{
  %padded = add i64 %size, {ALIGNMENT}
  %block = call ptr @NRT_MemInfo_alloc(i64 %padded)
  %has_failed = icmp eq ptr %block, null
  br i1 %has_failed, label %done, label %label
label:
  %shelf_at = getelementptr %Block, ptr %block, i32 0, i32 2
  %data_at = getelementptr %Block, ptr %block, i32 0, i32 3
  %size_at = getelementptr %Block, ptr %block, i32 0, i32 4
  %start = load i64, ptr %data_at
  %past = add i64 %start, {ALIGNMENT - 1}
  %aligned = and i64 %past, -{ALIGNMENT}
  store ptr %shelf, ptr %shelf_at
  store i64 %aligned, ptr %data_at
  store i64 %size, ptr %size_at
  br label %done
done:
  ret ptr %block
}}

define private void @put(ptr %block, ptr %shelf) {{
  %data_at = getelementptr %Block, ptr %block, i32 0, i32 3
  %data = load ptr, ptr %data_at
  %next = load ptr, ptr %shelf
  store ptr %next, ptr %data
  store ptr %block, ptr %shelf
  call void @count(ptr %block, i64 1)
  ret void
}}

define private ptr @take(ptr %shelf) {{
  %block = load ptr, ptr %shelf
  %is_empty = icmp eq ptr %block, null
  br i1 %is_empty, label %done, label %unlink
unlink:
  %data_at = getelementptr %Block, ptr %block, i32 0, i32 3
  %data = load ptr, ptr %data_at
  %next = load ptr, ptr %data
  store ptr %next, ptr %shelf
  call void @count(ptr %block, i64 -1)
  br label %done
done:
  ret ptr %block
}}

define private void @count(ptr %block, i64 %sign) {{
  %size_at = getelementptr %Block, ptr %block, i32 0, i32 4
  %size = load i64, ptr %size_at
  %change = mul i64 %size, %sign
  %before = load i64, ptr @cisar_idle_bytes
  %after = add i64 %before, %change
  store i64 %after, ptr @cisar_idle_bytes
  ret void
}}

define private void @clear_if_crowded() {{
start:
  %idle = load i64, ptr @cisar_idle_bytes
  %is_crowded = icmp ugt i64 %idle, {MOST_IDLE}
  br i1 %is_crowded, label %look, label %done
look:
  %number = phi i64 [0, %start], [%number, %free], [%next, %move_on]
  %shelf = getelementptr ptr, ptr @cisar_shelves, i64 %number
  %block = call ptr @take(ptr %shelf)
  %is_empty = icmp eq ptr %block, null
  br i1 %is_empty, label %move_on, label %free
free:
  call void @NRT_MemInfo_call_dtor(ptr %block)
  br label %look
move_on:
  %next = add i64 %number, 1
  %is_last = icmp eq i64 %next, {SHELVES}
  br i1 %is_last, label %done, label %look
done:
  ret void
}}
"""


def add_recycling(kernel: binding.ModuleRef) -> None:
    """To code that is optimised already, since numba prunes its counts of references by their names."""
    code = binding.parse_assembly(CODE)
    code.triple, code.data_layout = kernel.triple, kernel.data_layout
    kernel.link_in(code)
    for name in REPLACED:
        kernel.get_function(name).linkage = binding.Linkage.internal
