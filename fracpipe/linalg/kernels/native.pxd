# What the compiled kernels take from C. It stands in for native.py, which documents each name.

cimport cython
from cpython.pycapsule cimport PyCapsule_GetName, PyCapsule_GetPointer
from libc.float cimport DBL_EPSILON as EPSILON
from libc.math cimport INFINITY, fabs, fma, frexp, ldexp, log, sqrt
from libc.stdint cimport int32_t, int64_t, uintptr_t
from libc.stdlib cimport qsort

cdef extern from "<stdatomic.h>" nogil:
    ctypedef int64_t atomic_int_least64_t
    int64_t atomic_load(atomic_int_least64_t *)
    void atomic_store(atomic_int_least64_t *, int64_t)
    int64_t atomic_fetch_add(atomic_int_least64_t *, int64_t)
    bint atomic_compare_exchange_strong(atomic_int_least64_t *, int64_t *, int64_t)
    enum: memory_order_seq_cst
    void atomic_signal_fence(int)

cdef extern from "<sched.h>" nogil:
    int sched_yield()

cdef extern from * nogil:
    void __builtin_prefetch(const void *)

cpdef enum:
    LANES = 8

ctypedef void Void
ctypedef bint Flag
ctypedef int64_t Index
ctypedef (double, double) Pair
ctypedef (int64_t, int64_t) Span
ctypedef const int64_t Constant
ctypedef const double RealConstant
ctypedef double[::1] Vector
ctypedef const double[::1] ConstVector
ctypedef double[:, ::1] Matrix
ctypedef const double[:, ::1] ConstMatrix
ctypedef double complex[::1] ComplexVector
ctypedef int32_t[::1] Nodes
ctypedef const int32_t[::1] ConstNodes
ctypedef int32_t[:, ::1] NodeTable
ctypedef int64_t[::1] Indices
ctypedef const int64_t[::1] ConstIndices

cdef struct Lanes:
    double[LANES] at


cdef inline Index read_counter(Indices counters, Index k) noexcept nogil:
    return atomic_load(<atomic_int_least64_t *> &counters[k])

cdef inline void set_counter(Indices counters, Index k, Index value) noexcept nogil:
    atomic_store(<atomic_int_least64_t *> &counters[k], value)

cdef inline Index increment_counter(Indices counters, Index k) noexcept nogil:
    return atomic_fetch_add(<atomic_int_least64_t *> &counters[k], 1)

cdef inline bint claim_count(Indices counters, Index k, Index expected) noexcept nogil:
    return atomic_compare_exchange_strong(<atomic_int_least64_t *> &counters[k], &expected, expected + 1)


cdef inline void compiler_barrier() noexcept nogil:
    atomic_signal_fence(memory_order_seq_cst)


@cython.boundscheck(False)
cdef inline void prefetch_weight(ConstVector weights, Index k) noexcept nogil:
    __builtin_prefetch(&weights[k])

@cython.boundscheck(False)
cdef inline void prefetch_node(ConstNodes nodes, Index k) noexcept nogil:
    __builtin_prefetch(&nodes[k])

@cython.boundscheck(False)
cdef inline void prefetch_index(ConstIndices indices, Index k) noexcept nogil:
    __builtin_prefetch(&indices[k])


cdef inline (double, Index) fraction_and_exponent(double x) noexcept nogil:
    cdef int exponent
    cdef double fraction = frexp(x, &exponent)
    return fraction, exponent


def entries_to_cache_line(ConstVector x):
    return (-(<uintptr_t> &x[0] // 8)) % LANES


cdef int _ascending(const void *a, const void *b) noexcept nogil:
    return (<const int32_t *> a)[0] - (<const int32_t *> b)[0]

cdef inline void sort_nodes(Nodes nodes) noexcept nogil:
    qsort(&nodes[0], len(nodes), sizeof(int32_t), _ascending)


# SciPy's own BLAS, so that none is linked. It may take integers of 32 bits or of 64. The lower half of an integer
# comes first on every processor that the build accepts, so pointers to wide ones suit both kinds.
ctypedef void (*Gemm)(
    const char *, const char *, Index *, Index *, Index *, double *,
    const double *, Index *, const double *, Index *, double *, double *, Index *,
) noexcept nogil

from scipy.linalg import cython_blas
_capsule = cython_blas.__pyx_capi__["dgemm"]
cdef Gemm _dgemm = <Gemm> PyCapsule_GetPointer(_capsule, PyCapsule_GetName(_capsule))

cdef inline void multiply_blocks(
    Index m, Index n, Index k, ConstVector a, Index a_stride, ConstVector b, double keep, Vector c, Index c_stride
) noexcept nogil:
    cdef double one = 1
    _dgemm("N", "T", &m, &n, &k, &one, &a[0], &a_stride, &b[0], &n, &keep, &c[0], &c_stride)
