# The vDSO's three clock functions, as a node sees them. This is copied to the start of a page in each
# of its processes, and the next page holds the terms that clock.rs describes.
.pushsection .rodata.qcjepsen_clock_stub, "a"
.globl qcjepsen_clock_stub
.hidden qcjepsen_clock_stub
qcjepsen_clock_stub:
.Lstart:
    .quad 0                             # filled in: the address of the true clock_gettime

.org .Lstart + {clock_gettime}
    cmp edi, 31
    ja .Lnot_served
    mov eax, {served_clocks}
    bt eax, edi
    jnc .Lnot_served
    push rsi
    call .Lread
    pop rsi
    mov [rsi], rax
    mov [rsi + 8], rdx
    xor eax, eax
    ret
.Lnot_served:
    jmp qword ptr [rip + .Lstart]

.org .Lstart + {gettimeofday}
    test rsi, rsi
    jz .Lno_zone
    mov qword ptr [rsi], 0
.Lno_zone:
    test rdi, rdi
    jz .Lno_time
    push rdi
    xor edi, edi
    call .Lread
    pop rdi
    mov [rdi], rax
    mov eax, edx
    xor edx, edx
    mov ecx, 1000
    div ecx
    mov [rdi + 8], rax
.Lno_time:
    xor eax, eax
    ret

.org .Lstart + {time}
    push rdi
    xor edi, edi
    call .Lread
    pop rdi
    test rdi, rdi
    jz .Lno_place
    mov [rdi], rax
.Lno_place:
    ret

# Reads the clock with the id in edi: seconds to rax, nanoseconds to rdx.
.Lread:
    push rbx
    push r12
    push r13
    sub rsp, 16
    lea rbx, [rip + .Lstart + {page}]
    mov r12d, edi
    jmp .Ltry
.Lagain:
    pause
.Ltry:
    mov r13, [rbx + {version}]
    test r13b, 1
    jnz .Lagain
    mov edi, 1                          # CLOCK_MONOTONIC
    mov rsi, rsp
    call qword ptr [rip + .Lstart]
    lfence                              # the time is read before the version is read again
    imul rcx, [rsp], {second}
    add rcx, [rsp + 8]                  # the true time
    mov rax, rcx
    sub rax, [rbx + {since}]
    imul qword ptr [rbx + {slope}]
    shrd rax, rdx, {slope_bits}
    lea rsi, [rax + rcx]
    add rsi, [rbx + {drift}]
    add rsi, [rbx + r12 * 8 + {origins}]
    mov edi, {steady_reads}
    mov eax, {wall_clocks}
    bt eax, r12d
    jnc .Lcomputed
    mov edi, {wall_reads}
    add rsi, [rbx + {wall_offset}]
    mov rax, rcx
    xor edx, edx
    div qword ptr [rbx + {strobe_period}]
    test al, 1
    jz .Lcomputed
    add rsi, [rbx + {strobe_offset}]
    mov edi, {strobed_reads}
.Lcomputed:
    cmp r13, [rbx + {version}]
    jne .Lagain
    lock inc qword ptr [rbx + rdi]
    mov rax, rsi
    xor edx, edx
    mov ecx, {second}
    div rcx
    add rsp, 16
    pop r13
    pop r12
    pop rbx
    ret

.org .Lstart + {bytes}
.popsection
