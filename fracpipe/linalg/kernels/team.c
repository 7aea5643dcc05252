#include "kernels.h"
#include "team.h"

#ifdef _WIN32
__declspec(dllimport) int __stdcall SwitchToThread(void);
#define sched_yield SwitchToThread
#else
#include <sched.h>
#endif

/* A thread looks so often before it offers its core to others: for about as long as a slice takes. */
enum { SPINS = 20000 };

static void wait_a_moment(int *spins) {
    if (++*spins < SPINS) return;
    *spins = 0;
    sched_yield();
}

static void run(const Team *team, Pass *pass, const void *state, offset k) {
    pass(state, (Slice){k, team->first[k], team->first[k + 1]});
}

static int take_a_slice(const Team *team) {
    Board *board = team->board;
    offset count = board->taken;
    if (count >= board->opened) return 0;
    if (atomic_compare_exchange_strong(&board->taken, &count, count + 1)) {
        run(team, board->pass, board->state, board->first_slice + count);
        board->finished++;
    }
    return 1;
}

void share_pass(const Team *team, Pass *pass, const void *state, int direction) {
    Board *board = team->board;
    for (offset done = 0; done < team->slices; done += team->width) {
        offset first = direction == FORWARD ? done : team->slices - team->width - done;
        if (!board) {
            for (offset k = first; k < first + team->width; k++) run(team, pass, state, k);
            continue;
        }
        /* The leader keeps the first slice, whose neighbourhood is in its cache from the stage before. */
        offset count = board->taken++;
        board->pass = pass, board->state = state, board->first_slice = first - count;
        board->opened = count + team->width;
        run(team, pass, state, first);
        board->finished++;
        for (int spins = 0; board->finished < count + team->width;)
            if (!take_a_slice(team)) wait_a_moment(&spins);
    }
}

EXPORT offset help_team(const Team *team) {
    for (int spins = 0; !team->board->dismissed;)
        if (take_a_slice(team)) spins = 0;
        else wait_a_moment(&spins);
    return 0;
}
