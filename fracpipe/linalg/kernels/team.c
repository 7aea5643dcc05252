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

static void run(const Team *team, const Stage *stage, offset member) {
    for (offset k = stage->first + member; k < stage->end; k += team->width)
        stage->pass(stage->state, (Slice){k, team->first[k], team->first[k + 1]});
}

static int take_a_share(const Team *team) {
    Board *board = team->board;
    offset count = board->taken;
    if (count >= board->opened) return 0;
    if (atomic_compare_exchange_strong(&board->taken, &count, count + 1)) {
        run(team, &board->stage, count % team->width);
        board->finished++;
    }
    return 1;
}

static void share_stage(const Team *team, Stage stage) {
    Board *board = team->board;
    if (!board) {
        for (offset member = 0; member < team->width; member++) run(team, &stage, member);
        return;
    }
    /* The leader keeps the first share, whose neighbourhood is in its cache from the stage before. */
    offset end = board->taken++ + team->width;
    board->stage = stage, board->opened = end;
    run(team, &stage, 0);
    board->finished++;
    for (int spins = 0; board->finished < end;)
        if (!take_a_share(team)) wait_a_moment(&spins);
}

void share_pass(const Team *team, Pass *pass, const void *state, int direction) {
    offset length = direction == ANY_ORDER ? team->slices : team->width;
    for (offset done = 0; done < team->slices; done += length) {
        offset first = direction == BACKWARD ? team->slices - length - done : done;
        share_stage(team, (Stage){pass, state, first, first + length});
    }
}

EXPORT offset help_team(const Team *team) {
    for (int spins = 0; !team->board->dismissed;)
        if (take_a_share(team)) spins = 0;
        else wait_a_moment(&spins);
    return 0;
}
