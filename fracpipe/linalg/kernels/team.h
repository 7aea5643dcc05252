/* Threads that share the passes of a kernel. One leads: it runs the kernel, and shares out each pass.
 * Any number of others may call `help_team`. The leader waits only for work that a helper has begun, so a
 * helper that is late, or has lost its core to another process, holds nothing up. */

typedef struct {
    offset index, from, to;
} Slice;

typedef void Pass(const void *state, Slice slice);

/* A pass over the slices first .. end - 1. It is dealt out in as many shares as the team is wide. */
typedef struct {
    Pass *pass;
    const void *state;
    offset first, end;
} Stage;

/* Python gives this as zeros, and sets `dismissed` at the end. The shares of all stages are counted through. */
typedef struct {
    _Atomic offset dismissed, opened, taken, finished;
    Stage stage;
} Board;

/* Slice k has the nodes first[k] .. first[k + 1] - 1. Each `width` slices in a row make a stage, and may run side
 * by side. Without a `board`, the leader is alone. */
typedef struct {
    offset width, slices;
    const offset *first;
    Board *board;
} Team;

enum { FORWARD, BACKWARD, ANY_ORDER };

/* Returns when the pass has been over all slices, stage by stage in that direction, or else all at once. */
void share_pass(const Team *team, Pass *pass, const void *state, int direction);

#define EACH_NODE(i, slice) for (offset i = (slice).from; i < (slice).to; i++)
