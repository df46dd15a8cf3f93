/* Preloaded into a process, makes it one machine of a cluster on the loopback network.
 *
 * MACHINE_ADDRESS is the machine's address, such as 127.0.0.2. Sockets listen there and not on
 * every interface, which Hadoop gives no setting for; connections come from there, which is how
 * the NameNode knows a writer's own DataNode.
 */
#define _GNU_SOURCE
#include <arpa/inet.h>
#include <stdlib.h>
#include <sys/syscall.h>
#include <unistd.h>

static struct in_addr own_address(void) {
    const char *text = getenv("MACHINE_ADDRESS");
    return (struct in_addr){inet_addr(text ? text : "127.0.0.1")};
}

int bind(int socket, __CONST_SOCKADDR_ARG any, socklen_t length) {
    if (any.__sockaddr__->sa_family != AF_INET || any.__sockaddr_in__->sin_addr.s_addr)
        return syscall(SYS_bind, socket, any.__sockaddr__, length);
    struct sockaddr_in own = *any.__sockaddr_in__;
    own.sin_addr = own_address();
    return syscall(SYS_bind, socket, &own, sizeof own);
}

int connect(int socket, __CONST_SOCKADDR_ARG to, socklen_t length) {
    if (to.__sockaddr__->sa_family == AF_INET) {
        struct sockaddr_in own = {.sin_family = AF_INET, .sin_addr = own_address()};
        /* Fails, and does no harm, if the socket is bound already. */
        syscall(SYS_bind, socket, &own, sizeof own);
    }
    return syscall(SYS_connect, socket, to.__sockaddr__, length);
}
